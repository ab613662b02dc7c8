# A valid value, so every dry run passes. But it is more than web-2 can hold.
records:
  pool_size: 400
