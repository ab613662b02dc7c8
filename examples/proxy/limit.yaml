records:
  rate_limit: 20
