"""Seeded, resumable benchmarks on simulated devices. Run ``python -m benchmarks --help``."""
