"""Gives a fake IBM device's noisy statistics at a fraction of Aer's usual cost.

``DeviceSampler`` has the errors that Aer derives from the device, and ``HarshSampler`` adds those
of real devices. ``DeepSampler`` takes those to deep circuits, and ``FermionSampler`` to deep and
wide chains. Aer itself rebuilds a whole noise model for every job and simulates wide circuits shot
by shot, which would take the studies days. The tests hold each engine here against it.
"""

from .deep import DeepSampler, FermionSampler
from .devices import Noise, device, good_line, good_tree
from .harsh import Harshness, HarshSampler
from .sampler import DeviceSampler, finished_job

__all__ = [
    "DeepSampler",
    "DeviceSampler",
    "FermionSampler",
    "HarshSampler",
    "Harshness",
    "Noise",
    "device",
    "finished_job",
    "good_line",
    "good_tree",
]
