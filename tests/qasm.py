"""What the tests of OpenQASM 3 share. The fixture ``read`` is in conftest.py."""

from collections import Counter
from functools import cache

from qiskit import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'


@cache
def _to_aers_gates():
    return generate_preset_pass_manager(0, target=AerSimulator().target)


def simulated(circuit, shots):
    """The counts of its registers, the last one first and with spaces between them."""
    native = _to_aers_gates().run(circuit)
    data = SamplerV2(seed=1).run([native], shots=shots).result()[0].data
    by_register = [bits.get_bitstrings() for bits in data.values()]
    return Counter(map(" ".join, zip(*reversed(by_register), strict=True)))


def outcomes(circuit, shots=32):
    return set(simulated(circuit, shots))
