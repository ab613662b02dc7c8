records:
  port: 8080
