"""Bit strings, their parsing and the measurement map. This layer knows no other."""
