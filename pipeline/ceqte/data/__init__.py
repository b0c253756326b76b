"""Reading data files and preparing their rows and columns."""
