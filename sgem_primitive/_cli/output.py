"""What the command prints."""

from __future__ import annotations

import json
from dataclasses import asdict

from .._results.labels import captions, likeliest
from .._results.pub_result import MitigatedPubResult

ROWS = 16


def as_json(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    raw, mitigated = _probabilities(pub)
    content = {"backend": backend, "simulated": simulated, "raw": raw, "mitigated": mitigated}
    return json.dumps(content | {"report": asdict(pub.report())}, indent=1)


def as_table(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    columns = _probabilities(pub)
    strings = likeliest(columns, ROWS)
    rows = {
        name: [column.get(string, 0) for column in columns]
        for name, string in zip(captions(strings), strings, strict=True)
    }
    if others := len(set().union(*columns)) - len(strings):
        shown = zip(*rows.values(), strict=True)
        rows[f"{others:,} more"] = [max(0, 1 - sum(column)) for column in shown]
    width = max(map(len, ["outcome", *rows]))
    lines = [f"{'outcome':{width}} {'raw':>8} {'mitigated':>10}"]
    lines += [f"{name:{width}} {raw:8.4f} {mended:10.4f}" for name, (raw, mended) in rows.items()]
    device = f"{'backend':15}{backend}" + " (simulated)" * simulated
    return "\n".join([*lines, "", device, repr(pub.report())])


def _probabilities(pub: MitigatedPubResult) -> list[dict[str, float]]:
    pair = pub._evidence.raw_counts[0], pub._distribution(0)
    return [each.with_weights(each.frequencies).to_dict() for each in pair]
