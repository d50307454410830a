"""Whole tasks: the final answer from noiseless shots, plain ones, the usual remedy and ours."""

import warnings
from functools import partial

import numpy as np
from qiskit.primitives import DataBin, StatevectorSampler

from sgem_primitive import MitigatedSampler
from tests.testbed.simulator import DeepSampler, Harshness
from tests.testbed.simulator.devices import seed_of

from ..baseline import RuntimeTwirled, Twirled
from ..contest import EXPERT
from ..runner import Row, Study
from ..tasks.problems import PROBLEMS
from ..tasks.samplers import Arm, ReadoutCorrected, on_chain
from .comparison import grid

DEVICE = "marrakesh"
KERNEL_DIAGONAL = 15 / 105  # the entries that rescaling adds
M3_SHARE = 0.05  # of all shots


class Ours(Arm):
    """Counts the shots that are asked for, and can hand on the raw ones."""

    asked = 0
    gives_raw = False

    def _sample(self, pubs: list[tuple]) -> list[DataBin]:
        result = self.inner.run(pubs, shots=self.default_shots).result()
        self.asked += self.default_shots * sum(pub.data.size for pub in result)
        return [(pub.raw if self.gives_raw else pub).data for pub in result]


def measure(task: str, seed: int) -> Row:
    """The peers get as many shots in all as we spend. Noiseless shots are those asked for."""
    warnings.simplefilter("ignore")
    stream = seed_of(task, seed)
    place = partial(on_chain, name=DEVICE)
    rng = np.random.default_rng(stream)
    problem = PROBLEMS[task](rng)
    device = DeepSampler(DEVICE, Harshness(stream), stream)
    ours = Ours(MitigatedSampler(device, seed=seed), problem.shots, place)
    scores = {"default": problem.solve(ours)}
    overhead = device.shots / ours.asked
    total = device.shots
    shots = overhead * problem.shots
    again = Ours(MitigatedSampler(device, seed=seed), problem.shots, place)
    again.gives_raw = True
    scores["raw"] = problem.solve(again)
    scores["noiseless"] = problem.solve(Arm(StatevectorSampler(seed=rng), problem.shots))
    scores["plain"] = problem.solve(Arm(device, round(shots), place))
    samplers = {"M3": device, "M3, twirled": Twirled(device), EXPERT: RuntimeTwirled(device)}
    for name, inner in samplers.items():
        own = round((1 - M3_SHARE) * shots)
        calibrating = round(M3_SHARE * total)
        scores[name] = problem.solve(ReadoutCorrected(device, inner, own, place, calibrating))
    if problem.remedy:
        shots /= 1 + KERNEL_DIAGONAL if task == "kernel" else 1
        for name, inner in {"remedy": device, "remedy, twirled": Twirled(device)}.items():
            scores[name] = problem.remedy(Arm(inner, round(shots), place))
    return {"overhead": overhead, "scores": scores}


STUDIES = [Study("tasks", grid(task=tuple(PROBLEMS), seed=range(12)).copy, measure)]
