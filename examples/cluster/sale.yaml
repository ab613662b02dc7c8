records:
  discount: 20
  currency: USD
