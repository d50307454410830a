"""From a user's circuit to its calibration circuits. This layer knows no jobs."""
