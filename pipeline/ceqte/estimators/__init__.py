"""The estimators: arrays in, arrays and small frozen records out."""
