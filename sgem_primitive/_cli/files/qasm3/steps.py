"""Collects a program's quantum steps, and makes the circuit of them at the end.

Only then is it known which bits a subroutine's measurements belong in.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, Qubit
from qiskit.circuit.classical import expr

from ...._transport.internals import mark_as_placed
from ..limits import MAX_QASM3_GATES, TooLarge, limit_bits, limit_gates
from .bits import Bit, Wire, as_condition, readings_in, require_current
from .values import Qubits, Unsupported

MAX_WORK = 2_000_000  # statements and turns of loops, and the bits that they touch

Step = Callable[[QuantumCircuit], Any]


class Steps:
    """The steps so far.

    Attributes:
        gates: How many gates they expand to.
        time: How many there are, in all blocks, with the conditions that they test.
    """

    def __init__(self) -> None:
        self.gates = 0.0
        self.time = 0
        self._work = 0
        self._block: list[Step] = []
        self._qubits: list[Qubit | QuantumRegister] = []
        self._num_qubits = self._num_physical = 0
        self._wires: dict[Wire, None] = {}
        self._registers: dict[tuple[Clbit, ...], ClassicalRegister] = {}

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise TooLarge(f"is still computing at the limit of {MAX_WORK:,} classical steps")

    def add(self, step: Step, gates: float = 1) -> None:
        self._block.append(step)
        self.gates += gates
        self.time += 1
        limit_gates(self.gates, MAX_QASM3_GATES)

    @contextmanager
    def block(self, into: list[Step] | None = None) -> Iterator[list[Step]]:
        """Gather the steps apart, for the body of a condition, a loop or a gate."""
        outer = self._block
        self._block = [] if into is None else into
        try:
            yield self._block
        finally:
            self._block = outer

    def declare_qubits(self, name: str, size: int | None) -> Qubits:
        first = self._num_qubits
        self._num_qubits += size or 1
        self._require_one_kind()
        self._qubits.append(Qubit() if size is None else QuantumRegister(size, name))
        return Qubits(tuple(range(first, self._num_qubits)), is_register=size is not None)

    def physical_qubit(self, position: int) -> Qubits:
        self._num_physical = max(self._num_physical, position + 1)
        self._require_one_kind()
        return Qubits((position,), is_register=False)

    @property
    def all_qubits(self) -> Qubits:
        return Qubits(tuple(range(self._num_qubits + self._num_physical)), is_register=True)

    def measure(self, qubit: int, wire: Wire) -> None:
        wire.writes += 1
        wire.last_used = self.time
        self._wires[wire] = None
        self.add(lambda circuit: circuit.measure(qubit, wire.clbit))

    def condition(self, bit: Bit) -> Callable[[], Any]:
        """Note that a step reads this now. Return what gives it in Qiskit's terms at the end."""
        require_current(bit)
        self.spend(getattr(bit, "terms", 1))
        for reading in readings_in(bit):
            reading.wire.last_used = self.time
            self._wires[reading.wire] = None
        self.time += 1
        return lambda: (
            expr.lift(bit) if isinstance(bit, bool) else as_condition(bit, self._registers)
        )

    def circuit(self, outputs: dict[str, Sequence[Wire]]) -> QuantumCircuit:
        """Return the circuit with these registers. Other bits that it uses are in none."""
        circuit = QuantumCircuit()
        for declared in self._qubits or [QuantumRegister(self._num_physical, "q")]:
            circuit.add_bits([declared]) if isinstance(declared, Qubit) else circuit.add_register(
                declared
            )
        for name, wires in outputs.items():
            clbits = tuple(wire.clbit for wire in wires)
            self._registers[clbits] = ClassicalRegister(name=name, bits=clbits)
            circuit.add_register(self._registers[clbits])
        known = set(circuit.clbits)
        circuit.add_bits(
            [bit for bit in dict.fromkeys(w.clbit for w in self._wires) if bit not in known]
        )
        run(self._block, circuit)
        if self._num_physical:
            mark_as_placed(circuit)
        return circuit

    def _require_one_kind(self) -> None:
        limit_bits(self._num_qubits + self._num_physical)
        if self._num_qubits and self._num_physical:
            raise Unsupported("declared qubits and physical ones such as $0 cannot be mixed")


def run(block: Sequence[Step], circuit: QuantumCircuit) -> None:
    for step in block:
        step(circuit)
