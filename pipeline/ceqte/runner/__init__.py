"""Executing the notebooks and assembling the report."""
