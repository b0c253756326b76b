"""From a data frame to a fitted result."""
