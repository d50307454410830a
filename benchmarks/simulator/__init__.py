"""Gives a fake IBM device's noisy statistics at a fraction of Aer's usual cost.

The errors are those that Aer derives from the device. Aer itself rebuilds a whole noise model for
every job and simulates wide circuits shot by shot, which would take the studies days. The tests
hold each engine here against it.
"""

from .devices import Noise, device, good_line, good_tree
from .sampler import DeviceSampler, finished_job

__all__ = ["DeviceSampler", "Noise", "device", "finished_job", "good_line", "good_tree"]
