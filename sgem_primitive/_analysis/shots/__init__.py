"""Turns the model's means into a distribution. ``solver.py`` chooses how, by the width."""
