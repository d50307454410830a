"""A scaffold for a redesign: ``write`` records what seeded calls do, and ``check`` compares it."""

import dataclasses
import gzip
import json
import pickle
import sys
import tempfile
import warnings
import zlib
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    load_result,
    mitigate_counts,
    save_result,
)

from .helpers import Recorder, fake, flips, ghz, native, noise_model
from .testbed.cloud import Cloud
from .testbed.simulator import HarshSampler, device
from .testbed.simulator.ion_trap import IonTrap

DATA = Path(__file__).parent / "data"
PIN = Path(__file__).with_name("pinned.json.gz")
ANSATZ = native(real_amplitudes(3, reps=1))
SWEPT = ANSATZ.measure_all(False)
HAMILTONIAN = SparsePauliOp(["ZZI", "XXI", "IYY", "IIZ"], [1, 0.5, 0.3, 0.2])


def angles(count):
    return np.random.default_rng(count).uniform(0, 3, (count, ANSATZ.num_parameters))


def dynamic(loop=False):
    circuit = QuantumCircuit(2, 3)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.measure(1, 2) if loop else circuit.x(1)
    circuit.measure(1, 1)
    return circuit


def broken():
    model = noise_model()
    model.add_readout_error(flips(0.5), [1], warnings=False)
    return Recorder(model)


def changing():
    sampler = Recorder(noise_model(0.01, 0.01))
    run = sampler.run

    def later(pubs, **options):
        if len(sampler.jobs) == 4:
            sampler.options["noise_model"] = noise_model(0.1, 0.08)
        return run(pubs, **options)

    sampler.run = later
    return sampler


def failing():
    cloud = Cloud()
    cloud.fates[1] = "fail"
    return cloud


def once(*pubs):
    return [list(pubs)]


def loop(count, pub=lambda values: (SWEPT, values, 512)):
    return [[pub(values)] for values in angles(count) / 10]


GHZ = (native(ghz()), None, 1024)
ON_MANILA = (native(ghz(), fake()), None, 1024)
SWEEP = (SWEPT, angles(12), 512)
TRAP = (transpile(ghz(), IonTrap(3, seed=1), seed_transpiler=1), None, 2000)
WIDE = (native(ghz(12), device("kingston")), None, 2048)
SAMPLERS = {
    "default": (Recorder, {}, once(GHZ)),
    "untwirled": (Recorder, {"twirl": False}, once(GHZ)),
    "no check": (Recorder, {"check": False}, once(GHZ)),
    "mirror alone": (Recorder, {"check": False, "fold": "mirror"}, once(GHZ)),
    "checked halves": (Recorder, {"fold": "forward_first"}, once(GHZ)),
    "random states": (Recorder, {"states": "random"}, once(GHZ)),
    "listed states": (Recorder, {"states": ["000", "111"]}, once(GHZ)),
    "given shots": (Recorder, {"calibration_shots": 100, "check": True}, once(GHZ)),
    "overhead": (Recorder, {"overhead": 3}, once(GHZ)),
    "auto": (
        Recorder,
        {"k": "auto", "delta_r_threshold": 1e-9},
        once((native(ghz(4)), None, 2000)),
    ),
    "sgem": (Recorder, {"method": "sgem", "k": 3}, once(GHZ)),
    "sgem auto": (Recorder, {"method": "sgem", "k": "auto", "check": True}, once(GHZ)),
    "gem": (Recorder, {"method": "gem"}, once(GHZ)),
    "spam": (Recorder, {"method": "spam", "check": True}, once(GHZ)),
    "sweep": (Recorder, {}, once(SWEEP)),
    "several": (Recorder, {}, once(GHZ, (SWEPT, angles(2), 1024), (native(ghz(2)), None, 333))),
    "tiny": (Recorder, {}, once((native(ghz()), None, 3), (native(ghz(2)), None, 3))),
    "loop": (Recorder, {}, loop(23)),
    "changing loop": (changing, {}, loop(7)),
    "loop of sweeps": (Recorder, {}, [[SWEEP], [(SWEPT, angles(3), 512)], [SWEEP]]),
    "reuse": (Recorder, {"reuse": {"max_uses": 2}}, loop(6)),
    "reused halves": (Recorder, {"reuse": True, "calibration_shots": 64}, loop(3)),
    "dynamic": (Recorder, {}, once((dynamic(), None, 1024))),
    "unfoldable": (Recorder, {}, once((dynamic(True), None, 1024))),
    "broken readout": (broken, {}, [[GHZ], [GHZ]]),
    "billed": (lambda: IonTrap(3, seed=1), {}, [[TRAP], [TRAP]]),
    "fake": (fake, {}, once(ON_MANILA)),
    "cloud": (Cloud, {}, [[ON_MANILA], [ON_MANILA]]),
    "runtime's twirl": (Cloud, {"options": {"twirling": {"enable_gates": True}}}, once(ON_MANILA)),
    "failed folds": (failing, {}, once(ON_MANILA)),
    "noiseless": (lambda: StatevectorSampler(seed=1), {}, once(GHZ)),
    "wide": (lambda: HarshSampler("kingston", seed=1), {}, once(WIDE)),
}
ESTIMATORS = {
    "estimator": (Recorder, {}, once((ANSATZ, [[HAMILTONIAN], ["ZZZ"]], angles(3), 0.04))),
    "estimator's loop": (Recorder, {}, loop(4, lambda v: (ANSATZ, HAMILTONIAN, v, 0.04))),
}


def digest(array):
    return zlib.crc32((np.round(np.asarray(array, float), 9) + 0.0).tobytes())


def sent_to(mode):
    if isinstance(mode, Cloud):
        items = [(job.program.shots, item) for job in mode.jobs for item in job.program.items]
        return [[shots, int(item.size()), dict(item.circuit.count_ops())] for shots, item in items]
    return [
        [
            [
                pub.shots,
                pub.size,
                [i.name for i in pub.circuit.data],
                digest(pub.parameter_values.as_array()),
            ]
            for pub in job
        ]
        for job in (mode.jobs if isinstance(mode, Recorder) else ())
    ]


def described(pub, deep=False):
    if not hasattr(pub, "quasi_dist"):
        return [pub.data.evs, pub.data.stds, pub.shot_stds, pub.raw.data.evs, pub.reasons]
    bits = pub.join_data()
    reports = [dataclasses.asdict(pub.report(loc)) for loc in np.ndindex(pub.data.shape)]
    found = {
        "shots": digest(bits.array),
        "reports": [
            report | {"job_ids": len(report["job_ids"]), "job_times": 0} for report in reports
        ],
        "mean": dataclasses.asdict(pub.expectation_value("I" * (bits.num_bits - 2) + "ZZ")),
        "marginal": pub.marginal([0, 1]).binary_probabilities(),
        "signed": sorted(pub.quasi_dist(signed=True).values())[-4:],
    }
    if deep and pub.data.size == 1 and bits.num_bits < 10:
        found["estimate"] = dataclasses.asdict(pub.estimate(lambda b: (b.bitcount() == 0).mean()))
    return found


def again(result):
    with tempfile.TemporaryDirectory() as folder:
        save_result(result, Path(folder) / "run")
        copies = [load_result(Path(folder) / "run")[0], pickle.loads(pickle.dumps(result[-1]))]
    if hasattr(copies[0], "quasi_dist"):
        copies.append(copies[0].remitigate())
        for options in ({"k": 2}, {"method": "sgem"}):
            try:
                copies.append(copies[0].remitigate(**options))
            except ValueError as error:
                copies.append(str(error))
    return [copy if isinstance(copy, str) else described(copy) for copy in copies]


def record(primitive, connect, settings, calls):
    mode = connect()
    runner = primitive(mode.backend if isinstance(mode, Cloud) else mode, seed=1, **settings)
    found = []
    for pubs in calls:
        cost = str(runner.cost(pubs))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = runner.run(pubs).result()
        said = [str(each.message) for each in caught if "Mitigation" in each.category.__name__]
        found.append([cost, said, [described(pub, pubs is calls[-1]) for pub in result]])
    kept = [[entry.qubits, entry.uses, entry.survival] for entry in runner.cache.entries()]
    return {"calls": found, "sent": sent_to(mode), "kept": kept, "again": again(result)}


def separate_steps():
    counts = {"00": 430, "11": 420, "01": 80, "10": 70}
    folds = [("00", {"00": 85, "01": 9, "10": 6}), ("11", {"11": 160, "01": 25, "00": 15})]
    folds += [("00", {"00": 40, "10": 10})]
    readout = [("00", {"00": 95, "01": 5}), ("11", {"11": 93, "10": 7})]
    check = {"00": 380, "11": 370, "01": 130, "10": 120}
    return [
        mitigate_counts(counts, folds, method, signed=signed, **more).binary_probabilities()
        for method in ("pooled", "sgem")
        for signed in (False, True)
        for more in ({}, {"check": check}, {"check": check, "readout": readout})
    ]


def everything():
    found = {name: record(MitigatedSampler, *case) for name, case in SAMPLERS.items()}
    found |= {name: record(MitigatedEstimator, *case) for name, case in ESTIMATORS.items()}
    found["separate steps"] = separate_steps()
    for number in range(1, 8):
        result = load_result(DATA / f"version-{number}.sgem")
        pubs = [
            pub for pub in result if hasattr(pub, "evs") or "meas" in pub.data or "evs" in pub.data
        ]
        found[f"file {number}"] = [[described(pub), again([pub])] for pub in pubs]
    return json.loads(json.dumps(found, default=lambda array: array.tolist()))


def differences(old, new, path=""):
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        for key in old:
            yield from differences(old[key], new[key], f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not np.isclose(old, new, rtol=1e-6, atol=1e-9, equal_nan=True):
            yield f"{path}: {old} became {new}"
    elif old != new:
        yield f"{path}: {old!r:.300} became {new!r:.300}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "write":
        PIN.write_bytes(gzip.compress(json.dumps(everything()).encode(), mtime=0))
    else:
        lines = list(differences(json.loads(gzip.decompress(PIN.read_bytes())), everything()))
        print(*lines, f"{len(lines)} differences", sep="\n")
