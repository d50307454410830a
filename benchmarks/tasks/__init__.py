"""Whole tasks, as the libraries that people use for them run them."""
