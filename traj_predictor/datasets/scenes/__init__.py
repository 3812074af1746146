"""The forms that data sets are read into, and conversions between them."""
