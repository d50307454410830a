"""Decides what to run and what it costs, as frozen values. This layer submits nothing."""
