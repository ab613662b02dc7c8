records:
  pool_size: 40
