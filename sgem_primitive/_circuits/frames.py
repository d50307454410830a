"""Balanced Pauli frames: which X and Z each qubit carries in each randomisation.

With 2ᵐ randomisations, a frame bit is an affine function over GF(2) of the randomisation's index.
It is held as one integer, a *code*: the low m bits are the linear part, and bit m is the constant.
XOR of codes is XOR of the functions, and the code 0 is never set. Bits whose linear parts are
independent take every combination of values equally often, so first-order coherent errors cancel
exactly. Each batch of consecutive randomisations is balanced on its own, so the spread between
batches shows the errors that remain.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._counts.outcomes import Floats, Indices, num_batches

_ATTEMPTS = 8

MIN_FRAMES = 16  # the fewest that can make the four frame bits at a gate independent


class FrameBits(dict[int, Floats]):
    """By code, its value in every row. Each is worked out when it is first needed."""

    def __init__(self, num_frames: int, frame_of_row: Indices) -> None:
        self._indices = frame_of_row | num_frames

    def __missing__(self, code: int) -> Floats:
        self[code] = (np.bitwise_count(code & self._indices) & 1).astype(np.float64)
        return self[code]


class CodeSource:
    """Draws random codes for a power of two of randomisations."""

    def __init__(self, num_frames: int, rng: np.random.Generator) -> None:
        self._linear = num_frames // num_batches(num_frames) - 1
        self._stream = self._draws(2 * num_frames, rng)

    def unlike(self, others: Iterable[int]) -> int:
        """Return a code that is not constant, and whose XOR with none of the others is.

        With few randomisations there may be no such code, and any is returned.
        """
        linear = self._linear
        taken = {other & linear for other in others}
        for _ in range(_ATTEMPTS):
            code = next(self._stream)
            if code & linear and code & linear not in taken:
                break
        return code

    @staticmethod
    def _draws(size: int, rng: np.random.Generator) -> Iterator[int]:
        """Each code comes once before any comes again, so near gates rarely share one."""
        while True:
            yield from rng.permutation(size).tolist()


def span(codes: Sequence[int]) -> list[int]:
    """Return the XORs of all subsets of the codes."""
    xors = [0]
    for code in codes:
        xors += [code ^ earlier for earlier in xors]
    return xors


class XConstraints:
    """Works backwards through a circuit, so that X frames are 0 wherever they have to be.

    A constraint says that the XOR of some qubits' X bits is 0. It is met at the latest gate that
    can set one of those bits freely, which costs no pulse. At the start all bits are 0, so any
    constraint that reaches the start holds.
    """

    def __init__(self, num_qubits: int) -> None:
        self._involving = [0] * num_qubits  # for each qubit, a bit mask of its constraints
        self._count = 0

    def require(self, *qubits: int) -> None:
        """Require the XOR of these qubits' X bits to be 0 here."""
        for qubit in qubits:
            self._involving[qubit] |= 1 << self._count
        self._count += 1

    def release(self, qubit: int) -> None:
        """Step back over an operation that leaves the qubit's X bit 0."""
        self._involving[qubit] = 0

    def before_cx(self, control: int, target: int) -> None:
        self._involving[control] ^= self._involving[target]

    def before_swap(self, first: int, second: int) -> None:
        involving = self._involving
        involving[first], involving[second] = involving[second], involving[first]

    def before_free_gate(self, qubit: int) -> list[int] | None:
        """Step back over a gate that can set the qubit's X bit.

        Returns:
            The qubits whose X bits it must set it to the XOR of, or None if it is free to choose.
        """
        mask = self._involving[qubit]
        if not mask:
            return None
        pivot = mask & -mask
        members = [
            other for other, constraints in enumerate(self._involving) if constraints & pivot
        ]
        for member in members:
            self._involving[member] ^= mask
        return [member for member in members if member != qubit]
