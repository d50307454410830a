"""The ideal mean of any Z string, with its error."""
