"""Bad input names its cause before any shot is spent."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2

from sgem_primitive import MitigatedSampler, ReusePolicy

from ..helpers import Recorder, fake, ghz, native


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "m3"}, "method must be one of"),
        ({"k": 0}, "k must be"),
        ({"k": 2.5}, "k must be"),
        ({"k": True}, "k must be"),
        ({"k": "all"}, "or 'auto'"),
        ({"states": "best"}, "states must be"),
        ({"states": []}, "empty"),
        ({"states": ["01", "1"]}, "mixed widths"),
        ({"states": ["0x"]}, "holds '0x'"),
        ({"calibration_shots": -1}, "calibration_shots"),
        ({"reuse": "yes"}, "reuse must be"),
        ({"seed": -1}, "seed"),
        ({"pass_manager": 2}, "pass_manager"),
        ({"fold": "twice"}, "fold must be"),
        ({"delta_r_threshold": float("nan")}, "delta_r_threshold"),
        ({"method": "gem", "states": "random"}, "every state"),
        ({"method": "sgem", "reuse": True}, "erase the answer"),
        ({"method": "sgem", "fold": "mirror"}, "only method='pooled'"),
        ({"k": "auto", "states": "random"}, "needs states='top'"),
        ({"twirl": "yes"}, "twirl must be"),
        ({"check": 1}, "check must be"),
        ({"overhead": 1}, "greater than 1"),
        ({"overhead": float("inf")}, "finite"),
        ({"overhead": 2, "calibration_shots": 9}, "one of them"),
        ({"options": {"nonsense": 1}}, "no option 'nonsense'"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        MitigatedSampler(Recorder(), **settings)


def test_bad_mode_policy_and_late_setting():
    with pytest.raises(TypeError, match=r"service\.backend"):
        MitigatedSampler("ibm_torino")
    with pytest.raises(ValueError, match="max_uses"):
        ReusePolicy(max_uses=0)
    with pytest.raises(AttributeError, match="fixed"):
        MitigatedSampler(Recorder()).k = 3


def unbound():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    return circuit.measure_all(inplace=False)


@pytest.mark.parametrize(
    ("settings", "pubs", "cause"),
    [
        ({}, ghz(), r"run\(\[circuit\]\)"),
        ({}, [unbound()], "parameters"),
        ({}, [(unbound(), [np.nan])], "not finite"),
        ({"method": "gem"}, [ghz(20)], "2,097,152 calibration circuits"),
        ({"method": "spam"}, [ghz(11)], "2,048 calibration circuits"),
        ({"method": "gem"}, [(ghz(8), None, 10)], "too few"),
        ({"states": ["00"]}, [ghz(2), ghz(3)], "registers of PUB 1 have 3"),
        ({"states": ["01"]}, [ghz(1).measure_all(inplace=False)], "must agree"),
        ({"overhead": 1.001}, [ghz()], "raise overhead"),
        ({"shot_budget": 1500}, [ghz()], "shot_budget=1,500"),
    ],
)
def test_bad_pubs(settings, pubs, cause):
    inner = Recorder()
    with pytest.raises(ValueError, match=cause):
        MitigatedSampler(inner, **settings).run(pubs)
    assert not inner.jobs


@pytest.mark.parametrize("wrap", [lambda backend: backend, lambda b: BackendSamplerV2(backend=b)])
def test_circuits_that_the_device_cannot_run(wrap):
    sampler, uncoupled = MitigatedSampler(wrap(fake())), QuantumCircuit(5)
    uncoupled.cx(0, 4)
    with pytest.raises(ValueError, match=r"PUB 1 is not an ISA circuit.*'h'.*pass_manager"):
        sampler.run([native(ghz(), fake()), ghz()])
    with pytest.raises(ValueError, match=r"'cx' on qubits \[0, 4\]"):
        sampler.run([uncoupled.measure_all(inplace=False)])
    with pytest.raises(ValueError, match="6 qubits, but the device has 5"):
        sampler.run([native(ghz(6))])


def test_an_rzz_angle_outside_the_devices_range():
    circuit = QuantumCircuit(2)
    circuit.rzz(Parameter("a"), 0, 1)
    with pytest.raises(ValueError, match="rzz angle of 2"):
        MitigatedSampler(fake("FractionalBackend")).run([(circuit.measure_all(False), [[1], [2]])])
