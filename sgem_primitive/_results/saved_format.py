"""Converts results to the saved format and back. Files and pickles both hold that format.

It is an *index* of plain values, set out in docs/file-format.md. In a file the index names its
arrays. In a pickle it holds them, and holds the metadata as it is.
"""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qiskit.primitives import PubResult

from .._legacy.files import upgraded_index
from .entries import Entry, Reader, Writer
from .estimator_result import MitigatedEstimatorResult, measured_of
from .pub_result import MitigatedPubResult, MitigatedResult, contents_of

FORMAT = "sgem-result"
VERSION = 8

OurPub = MitigatedPubResult | MitigatedEstimatorResult


def index_of(pubs: Iterable[OurPub], metadata: Mapping[str, Any], writer: Writer) -> Entry:
    """Return the index of a result with these PUBs and this metadata."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "metadata": writer.metadata(metadata),
        "pubs": [_entry(pub, writer) for pub in pubs],
        "pools": [writer.pool(pool) for pool in writer.pools],
    }


def result_of(index: Entry, read_array: Callable[[Any], Any]) -> MitigatedResult:
    """Return the result that an index of this or an earlier version describes."""
    if index["version"] < VERSION:
        index = upgraded_index(index, read_array)
    reader = Reader(index, read_array)
    return MitigatedResult([_pub(entry, reader) for entry in index["pubs"]], index["metadata"])


def require_readable(index: Entry, name: object) -> None:
    """Raise a ``ValueError`` if a newer release wrote the index, which is of a file or a pickle."""
    if index["version"] > VERSION:
        raise ValueError(
            f"{name} has format version {index['version']}, and this release reads up to "
            f"{VERSION}. Upgrade sgem_primitive."
        )


def _entry(pub: OurPub, writer: Writer) -> Entry:
    data = {"shape": pub.data.shape, "data": writer.data(pub.data)}
    if isinstance(pub, MitigatedPubResult):
        own_metadata = {"own_metadata": writer.metadata(pub.metadata)}
        return writer.solved_pub(contents_of(pub)) | data | own_metadata
    values = {
        "raw": writer.data(pub.raw.data),
        "shot_stds": writer.array(pub.shot_stds),
        "error_parts": {name: writer.array(part) for name, part in pub.error_parts.items()},
        "metadata": writer.metadata(pub.metadata),
        "reasons": pub.reasons,
    }
    return writer.observables(measured_of(pub)) | data | values


def _pub(entry: Entry, reader: Reader) -> OurPub:
    data = reader.data(entry["data"], entry["shape"])
    if "groups" not in entry:
        return MitigatedPubResult.of(reader.solved_pub(entry), data, entry["own_metadata"])
    return MitigatedEstimatorResult(
        data,
        entry["metadata"],
        PubResult(reader.data(entry["raw"], entry["shape"]), dict(entry["metadata"])),
        tuple(entry["reasons"]),
        reader.array(entry["shot_stds"]),
        reader.observables(entry),
        {name: reader.array(part) for name, part in entry.get("error_parts", {}).items()},
    )


def unpickled(index: Entry, is_one_pub: bool) -> MitigatedResult | OurPub:
    """Rebuild a pickled result. Pickles name this function, so it can neither move nor change."""
    require_readable(index, "This pickle")
    result = result_of(index, _as_it_is)
    return result[0] if is_one_pub else result


def _reduced(result: MitigatedResult | OurPub) -> tuple[Any, ...]:
    writer = Writer(array=_as_it_is, metadata=_as_it_is)
    if isinstance(result, MitigatedResult):
        return unpickled, (index_of(result, result.metadata, writer), False)
    return unpickled, (index_of([result], {}, writer), True)


def _as_it_is(value: Any) -> Any:
    return value


# Registered here, so that the classes need not import the format that is built on them.
copyreg.pickle(MitigatedResult, _reduced)
copyreg.pickle(MitigatedPubResult, _reduced)
copyreg.pickle(MitigatedEstimatorResult, _reduced)
