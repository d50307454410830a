"""Saves and loads results: a zip of JSON and NumPy arrays, set out in docs/file-format.md."""

from __future__ import annotations

import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from math import prod
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult, PubResult

from .._errors import MitigationWarning, describe
from .._plain import is_plain, plain
from .._text import listing
from .entries import Writer
from .saved_format import FORMAT, VERSION, OurPub, index_of, require_readable, result_of

MAX_BYTES = 2 * 10**9
_RUNTIMES_METADATA = ("execution", "executor", "options")  # the user has not attached these
_INDEX = "result.json"
_INDEX_GROWTH = 10  # parsed JSON takes about so many times the memory of its text


def save_result(
    result: PrimitiveResult | PubResult | Iterable[PubResult],
    path: str | os.PathLike[str],
) -> None:
    """Write a sampler's or an estimator's result, with its raw data and calibrations.

    The file appears whole or not at all, so a failure leaves an earlier one as it was.

    Raises:
        TypeError: If this is not what one of the mitigated primitives returned.
        OSError: If the file cannot be written.

    Warns:
        MitigationWarning: Once the file is written, if it holds some metadata in another form.
    """
    pubs = list(result) if isinstance(result, PrimitiveResult | Iterable) else [result]
    for pub in pubs:
        if not isinstance(pub, OurPub):
            raise TypeError(
                f"save_result takes a MitigatedJob's result(), not a {type(pub).__name__}."
            )
    metadata = result.metadata if isinstance(result, PrimitiveResult) else {}
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path.name}: there is no folder {path.parent}.")
    draft = path.with_name(f".{uuid4().hex}.sgem-draft")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                writer = Writer(array=partial(_write_array, archive), metadata=plain)
                index = index_of(pubs, metadata, writer)
                archive.writestr(_INDEX, json.dumps(index, indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _warn_of_changed([metadata, *(holder.metadata for pub in pubs for holder in (pub, pub.raw))])


def load_result(path: str | os.PathLike[str], *, max_bytes: int = MAX_BYTES) -> PrimitiveResult:
    """Read what ``save_result`` wrote. Nothing is unpickled, and nothing is solved again.

    Args:
        path: The file.
        max_bytes: Refuse a file that would take more memory than this.

    Raises:
        ValueError: If the file is damaged, too large, of another kind, or from a newer release.
        OSError: If it cannot be opened.
    """
    foreign = ValueError(f"{path} is not a result saved by sgem_primitive.")
    with open(path, "rb") as file:
        start = file.read(2)
        if not b"PK".startswith(start):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                sizes = [
                    m.file_size * (_INDEX_GROWTH if m.filename == _INDEX else 1)
                    for m in archive.filelist
                ]
                if sum(sizes) > max_bytes:
                    raise _TooLarge
                index = json.loads(archive.read(_INDEX)) if _INDEX in archive.namelist() else {}
                ours = isinstance(index, dict) and index.get("format") == FORMAT
                if ours and index["version"] <= VERSION:
                    return result_of(index, _ArrayReader(archive, max_bytes))
        except _TooLarge:
            raise ValueError(
                f"{path} unpacks to more than the limit of {max_bytes:,} bytes. If you trust it, "
                "raise max_bytes."
            ) from None
        except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
            raise ValueError(f"{path} is truncated or damaged ({describe(error)}).") from error
    if ours:
        require_readable(index, path)
    raise foreign


def _warn_of_changed(all_metadata: Iterable[Mapping[Any, Any]]) -> None:
    changed = {
        repr(key): None
        for metadata in all_metadata
        for key, value in metadata.items()
        if key not in _RUNTIMES_METADATA and not is_plain({key: value})
    }
    if changed:
        warnings.warn(
            f"The file cannot hold the metadata {listing(list(changed))} as it is. Arrays and "
            "tuples were saved as lists, and keys and other objects as text. Use only what JSON "
            "holds, or pickle the result.",
            MitigationWarning,
            stacklevel=3,
        )


def _write_array(archive: zipfile.ZipFile, array: Any) -> str:
    """Add an array to the archive, and return its name there."""
    name = f"arrays/{len(archive.filelist)}.npy"
    with archive.open(name, "w", force_zip64=True) as member:
        np.save(member, array, allow_pickle=False)
    return name


class _TooLarge(Exception):
    """A file would take more memory than it may."""


class _ArrayReader:
    """Reads an archive's arrays, within so many bytes in all."""

    def __init__(self, archive: zipfile.ZipFile, max_bytes: int) -> None:
        self._archive = archive
        self._bytes_left = max_bytes

    def __call__(self, name: Any) -> Any:
        if isinstance(name, np.ndarray):  # the upgrade of an old index has read it already
            return name
        with self._archive.open(name) as member:  # the header is checked before it is believed
            is_first = np.lib.format.read_magic(member) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0
                if is_first
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(member)
            # An index can name one array many times, so each reading counts.
            self._bytes_left -= prod(max(1, length) for length in shape) * max(1, dtype.itemsize)
            if self._bytes_left < 0:
                raise _TooLarge
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # reaching the end checks the checksum
        return array


_MALFORMED = (
    ArithmeticError,
    MemoryError,
    QiskitError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
)
