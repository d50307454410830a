"""Compiles and calls the engines' inner loops."""

import ctypes
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

LANES = 8  # the shots that a loop runs at a time


def call(source: str, function: str, *arguments: int | np.ndarray) -> None:
    """Call a function of a C file in this folder, with whole numbers and contiguous arrays."""
    getattr(_library(source), function)(
        *(
            ctypes.c_void_p(each.ctypes.data) if isinstance(each, np.ndarray) else each
            for each in arguments
        )
    )


@cache
def _library(source: str) -> ctypes.CDLL:
    with TemporaryDirectory() as folder:
        built = Path(folder) / "engine.so"
        flags = ["-O3", "-march=native", "-ffp-contract=fast", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "-o", built, Path(__file__).with_name(source)], check=True)
        return ctypes.CDLL(str(built))
