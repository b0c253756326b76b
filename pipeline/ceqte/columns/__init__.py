"""Column names and cell values, as people write them."""
