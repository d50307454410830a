"""Simulated devices, services and circuits, for the tests and the benchmarks alike."""
