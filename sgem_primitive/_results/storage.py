"""Saves and loads results: a zip of JSON and NumPy arrays, set out in docs/file-format.md."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4

from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult, PubResult

from .._errors import describe
from .._legacy.files import OldReader
from .estimates import MitigatedEstimatorResult
from .file_reader import Reader, TooLarge
from .file_writer import Writer
from .plain import plain
from .pub_result import MitigatedPubResult

FORMAT = "sgem-result"
VERSION = 6
MAX_BYTES = 2 * 10**9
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
    """
    pubs = list(result) if isinstance(result, PrimitiveResult | Iterable) else [result]
    for pub in pubs:
        if not isinstance(pub, MitigatedPubResult | MitigatedEstimatorResult):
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
                writer = Writer(archive)
                index = {
                    "format": FORMAT,
                    "version": VERSION,
                    "metadata": plain(metadata),
                    "pubs": [writer.pub(pub) for pub in pubs],
                    "calibrations": [writer.calibration(each) for each in writer.calibrations],
                }
                archive.writestr(_INDEX, json.dumps(index, indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
                    raise TooLarge
                index = json.loads(archive.read(_INDEX)) if _INDEX in archive.namelist() else {}
                ours = isinstance(index, dict) and index.get("format") == FORMAT
                if ours and index["version"] <= VERSION:
                    reader = Reader if index["version"] == VERSION else OldReader
                    return reader(archive, index, max_bytes).result()
        except TooLarge:
            raise ValueError(
                f"{path} unpacks to more than the limit of {max_bytes:,} bytes. If you trust it, "
                "raise max_bytes."
            ) from None
        except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
            raise ValueError(f"{path} is truncated or damaged ({describe(error)}).") from error
    if not ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {index['version']}, and this release reads up to {VERSION}. "
        "Upgrade sgem_primitive."
    )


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
