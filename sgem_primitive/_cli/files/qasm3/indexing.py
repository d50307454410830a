"""Picks the parts of registers, arrays and integers that indices name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from openqasm3 import ast

from .arithmetic import as_bits
from .bits import Bits
from .values import Qubits, Unsupported


class Indexer:
    """Applies indices.

    Args:
        whole: Returns the value of an expression that has to be an integer.
        spend: Is told of the work done, which is limited.
    """

    def __init__(self, whole: Callable[[Any], int], spend: Callable[[int], None]) -> None:
        self._whole = whole
        self._spend = spend

    def indexed(self, collection: Any, index: Any) -> Any:
        """Return the part of an array, a register or an integer that an index names."""
        if isinstance(collection, np.ndarray):
            return self._part_of_array(collection, index)
        if isinstance(collection, Qubits) and collection.is_register:
            places, is_several = self.chosen(index, len(collection.positions))
            return Qubits(tuple(collection.positions[place] for place in places), is_several)
        if isinstance(collection, Bits | int):
            items = as_bits(collection).items
            places, is_several = self.chosen(index, len(items))
            bits = tuple(items[place] for place in places)
            return Bits(bits) if is_several else bits[0]
        raise Unsupported("only a register, an array or an integer has an index")

    def _part_of_array(self, array: Any, index: Any) -> Any:
        """Return an item, or a view through which a subroutine can write. A set gives a copy."""
        if isinstance(index, ast.DiscreteSet):
            return array[self.chosen(index, len(array))[0]]
        if len(index) > array.ndim:
            raise Unsupported(f"{len(index)} indices are given for {array.ndim} dimensions")
        parts: list[int | slice] = []
        for axis_index, length in zip(index, array.shape, strict=False):
            places, _ = self.chosen([axis_index], length)
            if isinstance(places, range):
                parts.append(
                    slice(places[0], None if places.stop < 0 else places.stop, places.step)
                )
            else:
                parts.append(places[0])
        return array[tuple(parts)]

    def chosen(self, index: Any, length: int) -> tuple[Sequence[int], bool]:
        """Return the positions that an index names, and whether it is a range or a set."""

        def position(node: Any) -> int:
            if not -length <= (given := self._whole(node)) < length:
                raise Unsupported(f"the index {given} is outside a length of {length}")
            return given % length

        if isinstance(index, ast.DiscreteSet):
            return list(map(position, index.values)), True
        if len(index) != 1:
            raise Unsupported("a register has one index")
        if not isinstance(span := index[0], ast.RangeDefinition):
            return [position(span)], False
        step = self.step(span)
        first, last = (0, length - 1) if step > 0 else (length - 1, 0)
        start = first if span.start is None else position(span.start)
        end = last if span.end is None else self._whole(span.end)
        end += length if end < 0 else 0
        if not (places := range(start, end + (1 if step > 0 else -1), step)):
            raise Unsupported("a range of indices is empty")
        if not 0 <= places[-1] < length:  # the end itself need not be, if no step lands on it
            raise Unsupported(f"the index {places[-1]} is outside a length of {length}")
        self._spend(len(places))
        return places, True

    def step(self, span: ast.RangeDefinition) -> int:
        if (step := 1 if span.step is None else self._whole(span.step)) == 0:
            raise Unsupported("a range has the step 0")
        return step


def name_and_indices(node: Any) -> tuple[str | None, list[Any]]:
    """Return the variable that an expression is a part of, if it is, and the indices of that."""
    if isinstance(node, ast.Identifier):
        return node.name, []
    if isinstance(node, ast.IndexedIdentifier):
        return node.name.name, node.indices
    if isinstance(node, ast.IndexExpression):
        name, indices = name_and_indices(node.collection)
        return name, [*indices, node.index]
    return None, []
