"""Turns metadata into what JSON can hold."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import datetime
from typing import Any

import numpy as np


def is_plain(value: Any) -> bool:
    """Say whether JSON gives a value back as it is. NumPy's numbers come back as equal ones."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and is_plain(item) for key, item in value.items())
    if isinstance(value, list):
        return all(map(is_plain, value))
    return value is None or isinstance(
        value, str | int | float | np.integer | np.floating | np.bool_
    )


def plain(value: Any) -> Any:
    """Return a value made of JSON's types. An object with no plain form is kept as its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value) and hasattr(value, "__dict__"):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int | float) else repr(value)
