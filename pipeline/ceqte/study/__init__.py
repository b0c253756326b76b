"""A study's settings, and the run folder through which its notebooks hand over."""
