"""What the command prints."""

from __future__ import annotations

import json
from dataclasses import asdict

from .._results.labels import likeliest
from .._results.pub_result import MitigatedPubResult

ROWS = 16


def as_json(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    raw, mitigated = _probabilities(pub)
    content = {"backend": backend, "simulated": simulated, "raw": raw, "mitigated": mitigated}
    return json.dumps(content | {"report": asdict(pub.report())}, indent=1)


def as_table(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    names, columns, others = likeliest(_probabilities(pub), ROWS)
    if others:
        names.append(f"{others:,} more")
    width = max(map(len, ["outcome", *names]))
    lines = [f"{'outcome':{width}} {'raw':>8} {'mitigated':>10}"]
    for name, raw, mitigated in zip(names, *columns, strict=True):
        lines.append(f"{name:{width}} {raw:8.4f} {mitigated:10.4f}")
    device = f"{'backend':15}{backend}" + " (simulated)" * simulated
    return "\n".join([*lines, "", device, repr(pub.report())])


def _probabilities(pub: MitigatedPubResult) -> list[dict[str, float]]:
    pair = pub._pub_data.raw_counts[0], pub._distribution(0)
    return [each.with_weights(each.frequencies).to_dict() for each in pair]
