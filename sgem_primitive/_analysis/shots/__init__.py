"""Turns the model's means into a distribution. ``dense.py`` serves up to ten bits."""
