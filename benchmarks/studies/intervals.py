"""Whether error bars are the real scatter and hold the truth, for sums and for any statistic."""

import warnings

import numpy as np
from qiskit.primitives import BitArray
from qiskit.quantum_info import PTM, SparsePauliOp
from qiskit_aer.noise import depolarizing_error

from sgem_primitive import MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label
from tests.testbed.cases import GATE_SCALE, Case, ChainCase
from tests.testbed.simulator import DeepSampler, FermionSampler, Harshness, good_line
from tests.testbed.simulator.gates import Error

from ..runner import Row, Study
from .comparison import grid

RUNS = 32
ESTIMATED_RUNS = 8
CVAR_SHARE = 0.25
STATISTICS = ("mean Z", "variance of the number", "CVaR of domain walls", "a probability")
FAR_BITS = 8


def statistics(shots: BitArray) -> list[float]:
    """All of ``STATISTICS`` but the first. The probability is that three middle bits agree."""
    bits = shots.to_bool_array("little")
    walls = np.sort((bits[:, 1:] ^ bits[:, :-1]).sum(axis=1))
    middle = shots.num_bits // 2
    agree = bits[:, middle - 1 : middle + 2].sum(axis=1) % 3 == 0
    return [bits.sum(axis=1).var(), walls[-int(CVAR_SHARE * len(walls)) :].mean(), agree.mean()]


def intervals(kind: str, width: int, blocks: int) -> Row:
    """Many runs on one device. The mean Z is by ``expectation_value``, the rest by ``estimate``."""
    warnings.simplefilter("ignore", MitigationWarning)
    case = Case("marrakesh", "harsh", kind, width, blocks)
    bits = width * blocks
    mean_z = SparsePauliOp([z_label([bit], bits) for bit in range(bits)], [1 / bits] * bits)
    ideal = [1 - 2 * case.ideal.mean(), *statistics(BitArray.from_bool_array(case.ideal, "little"))]
    values = []
    stated = []
    for run in range(RUNS):
        sampler = MitigatedSampler(DeepSampler(case.device, Harshness(case.seed), run), seed=run)
        pub = sampler.run([case.native], shots=case.shots).result()[0]
        mean = pub.expectation_value(mean_z)
        values.append([mean.value, *statistics(pub.data.c)])
        if run < ESTIMATED_RUNS:
            found = pub.estimate(statistics)
            stated.append([[mean.shot_std, *found.shot_std], [mean.std, *found.std]])
    errors = np.subtract(values, ideal)
    (shot_stds, stds) = np.moveaxis(stated, 1, 0)
    return {
        "scatter": errors.std(axis=0, ddof=1).tolist(),
        "error": np.sqrt((errors**2).mean(axis=0)).tolist(),
        "shot_std": np.sqrt((shot_stds**2).mean(axis=0)).tolist(),
        "std": np.sqrt((stds**2).mean(axis=0)).tolist(),
        "covered": (np.abs(errors[:ESTIMATED_RUNS]) <= 1.96 * stds).mean(axis=0).tolist(),
    }


def dead_couplers(kind: str) -> Row:
    """A chain of 100 qubits, two of whose couplers leave their qubits fully mixed."""
    warnings.simplefilter("ignore", MitigationWarning)
    case = ChainCase("boston", kind, 100)
    bonds = np.array([24, 66])
    dead = [set(good_line(case.device, case.width)[bond : bond + 2]) for bond in bonds]
    error = Error(PTM(depolarizing_error(1, 2)).data.real)

    class Broken(FermionSampler):
        def gate_error(self, gate: str, qubits: tuple[int, ...]) -> Error | None:
            return error if set(qubits) in dead else super().gate_error(gate, qubits)

    inner = Broken(case.device, Harshness(case.seed, gate_scale=GATE_SCALE), case.seed)
    pub = MitigatedSampler(inner, seed=0).run([case.native], shots=case.shots).result()[0]
    found = [pub.expectation_value(z_label(term, case.width)) for term in case.terms]
    errors = np.abs([each.value for each in found] - case.exact_means())
    is_wrong = errors > np.maximum(0.15, [3.5 * each.std for each in found])
    is_flagged = np.array([bool(each.reasons) for each in found])
    is_far = np.array(
        [np.abs(np.subtract.outer(t, bonds + 0.5)).min() > FAR_BITS for t in case.terms]
    )
    return {
        "verdict": pub.report().verdict,
        "lost_bits": len(pub.report().lost_bits),
        "means": len(found),
        "silent": int((is_wrong & ~is_flagged).sum()),
        "far": int(is_far.sum()),
        "flagged_far": int((is_far & is_flagged).sum()),
    }


_KINDS = ("kicked_ising", "heisenberg", "deep_ansatz", "real_amplitudes")
_CASES = grid(kind=_KINDS, width=(4, 8), blocks=1) + grid(kind=_KINDS[::2], width=5, blocks=4)
STUDIES = [
    Study("intervals", _CASES.copy, intervals),
    Study(
        "dead_couplers", grid(kind=("kicked", "quench", "localised", "paired")).copy, dead_couplers
    ),
]
