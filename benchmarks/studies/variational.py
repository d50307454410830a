"""Optimisers' loops: how rough a step's cost is, where the loop ends, and what a drift does."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from sgem_primitive import MitigatedSampler, MitigationWarning
from tests.testbed.simulator.devices import seed_of

from .. import loops
from ..loops import Evaluator
from ..runner import Row, Study
from .comparison import grid

SHOTS = 1024
LAST_SHOTS = 16 * SHOTS
WARM_STEPS = 10
STEPS = 20
# Peers get the shots that the default takes in the long run, and each arm reports what it spent.
PEER_SHOTS = int(1.2 * SHOTS)
LAST_ONLY = "plain, last mitigated"
PROBLEMS = {
    "VQE, COBYLA": (loops.ising, loops.cobyla, 60),
    "VQE, SPSA": (loops.ising, loops.spsa, 30),
    "QAOA with a CVaR": (loops.maxcut, loops.cobyla, 20),
    "with a wait, COBYLA": (loops.ising_after_a_wait, loops.cobyla, 20),
    "with a wait, SPSA": (loops.ising_after_a_wait, loops.spsa, 20),
}


def _shots_of(arm: str) -> int:
    return PEER_SHOTS if arm in loops.PEERS else SHOTS


def whole_loop(problem: str, seed: int) -> Row:
    """Each arm optimises from the same start, and then evaluates its end with many shots."""
    warnings.simplefilter("ignore", MitigationWarning)
    build, optimise, calls = PROBLEMS[problem]
    task = build(seed)
    arms = {}
    papers = ["sgem"] if build is loops.ising else []
    for arm in (*loops.PEERS, "default", *papers):
        device = task.device(seed_of(problem, seed))
        evaluate = Evaluator(arm, task, device, seed)
        end, reported = optimise(partial(evaluate, shots=_shots_of(arm)), task.start, calls, seed)
        exact = task.exact(end)
        arms[arm] = {"end": exact, "reported_error": reported - exact, "shots": device.shots}
        last_shots = int(1.5 * LAST_SHOTS) if arm in loops.PEERS else LAST_SHOTS
        arms[arm]["last_error"] = abs(evaluate([end], last_shots)[0] - exact)
        if arm == "plain":
            (last,) = Evaluator("default", task, device, seed)([end], LAST_SHOTS)
            arms[LAST_ONLY] = arms[arm] | {"last_error": abs(last - exact)}
    return {"arms": arms}


def steps(seed: int) -> Row:
    """The errors of the energy along a slow walk near the optimum, after the first steps."""
    warnings.simplefilter("ignore", MitigationWarning)
    task = loops.ising(seed)
    rng = np.random.default_rng(seed)
    arms = {}
    optimum, _ = loops.cobyla(lambda points: [task.exact(points[0])], task.start, 200, seed)
    points = optimum + rng.normal(0, 0.03, (WARM_STEPS + STEPS, len(optimum))).cumsum(axis=0)
    for arm in (*loops.PEERS, *loops.OURS):
        device = task.device(seed_of(arm, seed))
        evaluate = Evaluator(arm, task, device, seed)
        errors = []
        spent = []
        for point in points:
            errors.append(evaluate([point], _shots_of(arm))[0] - task.exact(point))
            spent.append((device.shots, device.jobs))
        shots, jobs = np.diff(spent, axis=0)[-STEPS:].mean(axis=0)
        arms[arm] = {
            "bias": float(np.mean(errors[-STEPS:])),
            "scatter": float(np.std(errors[-STEPS:], ddof=1)),
            "shots": shots / SHOTS / len(task.circuits),
            "jobs": float(jobs),
        }
    return {"arms": arms}


def drift(seed: int) -> Row:
    """The gate errors triple unannounced. Return the next five calls' errors in standard errors."""
    warnings.simplefilter("ignore", MitigationWarning)
    task = loops.ising(seed)
    arms = {}
    circuit = task.native[0].assign_parameters(task.start)
    ideal = -task.cost(task.distributions(task.start)[0], np.zeros(2**loops.WIDTH))
    for arm, reuse in (("default", None), ("reuse=True", True)):
        device = task.device(seed_of(arm, seed))
        sampler = MitigatedSampler(device, reuse=reuse, seed=seed)
        misses = []
        for call in range(WARM_STEPS + 5):
            if call == WARM_STEPS:
                device.harshness = replace(task.harshness, gate_scale=3 * task.harshness.gate_scale)
            pub = sampler.run([circuit], shots=4 * SHOTS).result()[0]
            if call >= WARM_STEPS:
                found = pub.expectation_value({"IIZZ": 1, "IZZI": 1, "ZZII": 1})
                misses.append(abs(found.value - ideal) / found.std)
        arms[arm] = {"misses": misses}
    return {"arms": arms}


STUDIES = [
    Study("variational", grid(seed=range(16), problem=tuple(PROBLEMS)).copy, whole_loop),
    Study("steps", grid(seed=range(8)).copy, steps),
    Study("drift", grid(seed=range(8)).copy, drift),
]
