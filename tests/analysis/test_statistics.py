"""The fit is unbiased and the error bars are the real scatter, where the noise model is exact."""

import numpy as np
import pytest

from sgem_primitive._analysis.calibration import Calibration
from sgem_primitive._analysis.model.estimator import StringEstimator
from sgem_primitive._analysis.model.expectation import mitigated_expectation
from sgem_primitive._analysis.model.pooling import fit_pool
from sgem_primitive._analysis.model.strength import with_check
from sgem_primitive._counts.outcomes import Outcomes, pack, unpack
from sgem_primitive._dataset import Record
from sgem_primitive._probes import MIRROR, READOUT


def default_design(ideal, width, flip, rng, shots=8192):
    """The counts and the fitted calibration, under independent flips in each pass and readout."""

    def counts(bits, passes, randomizations=0):
        rate = (1 - (1 - 2 * flip) ** passes * 0.98) / 2
        read = (bits ^ (rng.random(bits.shape) < rate)).astype(np.uint8)
        return Outcomes.of_shots(pack(read), width, randomizations)

    def records(states, probe):
        each = shots // 8 // len(states)
        return [
            Record(probe, counts(np.tile(state == 1, (each, 1)), probe.passes), pack(state))
            for state in states.astype(np.uint8)
        ]

    own, check = counts(ideal(shots), 1), counts(ideal(shots // 4), 3, randomizations=16)
    mirror, some = records(unpack(own.top(8), width), MIRROR), rng.random((4, width))
    readout = records(np.vstack([some < 0.5, some >= 0.5]), READOUT)
    return own, with_check(Calibration.of(mirror + readout), own, check, range(width))


def test_the_strength_is_unbiased_on_a_flat_output():
    """Strings that were chosen by their noise in the circuit would raise its logarithm to 0.14."""
    rng, logs = np.random.default_rng(1), []
    for chances in rng.dirichlet(np.ones(1024), 16):

        def ideal(shots, chances=chances):
            return rng.choice(1024, shots, p=chances)[:, None] >> np.arange(10) & 1 == 1

        logs.append(default_design(ideal, 10, 0.03, rng)[1].fit.log_strength)
    assert np.mean(logs) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize(("width", "flip"), [(6, 0.15), (12, 0.03)])
def test_shot_std_is_the_scatter_of_a_magnetisation(width, flip):
    """The strength is fitted anew to each run, and moves all terms together."""
    rng, terms = np.random.default_rng(5), [((bit,), 1 / width) for bit in range(width)]
    found = [
        mitigated_expectation(
            StringEstimator(
                *default_design(lambda n: rng.random((n, width)) < 0.2, width, flip, rng)
            ),
            terms,
            source=0,
        )
        for _ in range(50)
    ]
    scatter = np.std([each.value for each in found], ddof=1)
    assert (
        0.75 < scatter / np.sqrt(np.mean([each.error_parts["shots"] ** 2 for each in found])) < 1.25
    )


def test_many_small_checks_give_an_unbiased_strength():
    """If each were weighed by its own means, the lucky ones would pull the logarithm down."""
    rng, width, logs = np.random.default_rng(2), 5, []

    def counts(passes, shots):
        rate = (1 - 0.94**passes * 0.98) / 2
        return Outcomes.of_shots(pack((rng.random((shots, width)) < rate) * np.uint8(1)), width, 16)

    zeros = pack(np.zeros(width, dtype=np.uint8))
    for _ in range(4):
        records = [
            Record(probe, counts(probe.passes, 20_000), zeros) for probe in (MIRROR, READOUT)
        ]
        points = [(counts(1, 512), counts(3, 24), None) for _ in range(30)]
        pool = fit_pool(Calibration.of(records), points, range(width))
        logs.append(pool.of_another.log_strength)
    assert np.mean(logs) == pytest.approx(0, abs=0.1)
