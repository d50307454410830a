"""Seeded results of both primitives, which a change of structure must leave as they are."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes

from sgem_primitive import MitigatedEstimator, MitigatedSampler, ReusePolicy

from .helpers import Recorder, fake, ghz, native, noise_model

RECORD = Path(__file__).parent / "data" / "seeded.json"
SETTINGS = {
    **{method: {"method": method} for method in ("pooled", "sgem", "gem", "spam")},
    "mirror": {"fold": "mirror"},
    "random": {"states": "random", "k": 4},
    "fixed shots": {"calibration_shots": 77, "states": "random"},
    "auto": {"k": "auto"},
    "sgem auto": {"k": "auto", "method": "sgem", "delta_r_threshold": 1e-9},
    "reuse": {"reuse": ReusePolicy(max_uses=6)},
}
ANSATZ = real_amplitudes(4, reps=1)
ANGLES = np.random.default_rng(0).normal(1, 0.3, (3, 2, ANSATZ.num_parameters))

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")


def summary(sampler, pubs):
    cost, job = sampler.cost(pubs), sampler.run(pubs)
    arrays = [(pub.data.meas.array, pub.raw.data.meas.array) for pub in job.result()]
    reports = [(pub.report().k, pub.report().calibration_shots) for pub in job.result()]
    return [str(cost), len(job.jobs()), zlib.crc32(repr(reports).encode())] + [
        zlib.crc32(array.tobytes()) for pair in arrays for array in pair
    ]


def measure(name):
    if name == "wide":
        inner = Recorder(noise_model(0.004, 0.005), method="stabilizer")
        return summary(MitigatedSampler(inner, k=2, seed=1), [(ghz(40), None, 500)])
    if name == "runtime":
        sampler = MitigatedSampler(fake(), states="random", seed=1)
        return summary(sampler, [(native(ghz(), fake()), None, 1009)])
    sampler = MitigatedSampler(Recorder(), seed=1, **SETTINGS[name])
    estimator = MitigatedEstimator(Recorder(), seed=1, **SETTINGS[name])
    swept, found = native(ANSATZ.measure_all(inplace=False)), []
    for angles in ANGLES[: 3 if name == "reuse" else 1]:
        found += summary(sampler, [(native(ghz()), None, 1001), (swept, angles, 2000)] * 2)
        pub = estimator.run([(native(ANSATZ), {"IZZI": 1, "XXIY": 2}, angles, 0.03)]).result()[0]
        found += np.round([pub.data.evs, pub.data.stds], 9).ravel().tolist()
    return found


@pytest.mark.parametrize("name", [*SETTINGS, "wide", "runtime"])
def test_seeded_results_are_as_recorded(name):
    assert measure(name) == json.loads(RECORD.read_text())[name]
