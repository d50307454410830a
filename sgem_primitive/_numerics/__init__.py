"""From counts to mitigated numbers. This layer knows arrays and no circuits."""
