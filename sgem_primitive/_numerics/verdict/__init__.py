"""Says whether to believe a calibration and a result, and how large the error is likely to be."""
