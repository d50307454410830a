"""Tables of the deep and the wide workloads, and of what is rare."""

from collections.abc import Callable

import numpy as np

from ..contest import EXPERT
from ..runner import Row, grouped, results
from .markdown import NONE, column, gates, of_means, of_shots, span, table

ARMS = ("raw", "M3", EXPERT, "ZNE", "default")
_NAMES = ("raw", "M3", EXPERT, "ZNE", "ours")


def deep() -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in results("deep"):
        groups.setdefault("{width}, {model}".format(**row["case"]), []).append(row)
    return groups


def deep_shots() -> str:
    body = []
    for name, rows in deep().items():
        tvds = [float(of_shots(rows, arm).mean()) for arm in ("noiseless", *ARMS)]
        losses = (of_shots(rows, "ZNE") < of_shots(rows, "default")).sum()
        body.append([name, gates(rows), *tvds, f"{losses}/{len(rows)}"])
    return table(["qubits, model", "cz", "noiseless", *_NAMES, "ZNE wins"], body)


def deep_means() -> str:
    body = []
    for name, rows in deep().items():
        errors = [float(of_means(rows, arm).mean()) for arm in ARMS]
        body.append([name, *errors, f"{np.mean([row['covered'] for row in rows]):.0%}"])
    return table(["qubits, model", *_NAMES, "95% intervals hold"], body)


def chains() -> str:
    rows = results("chains")
    arms = ("raw", "M3", "ZNE", "twin", "default")
    body = [["error of ⟨Z⟩, ⟨ZZ⟩", NONE, *(float(of_means(rows, arm).mean()) for arm in arms)]]
    for score, name in (("tvd", "TVD of ten bits"), ("far", "error of far ⟨ZZ⟩")):
        cells = [
            NONE if arm == "twin" else float(of_shots(rows, arm, score).mean())
            for arm in ("noiseless", *arms)
        ]
        body.append([name, *cells])
    return table([f"{gates(rows)} cz", "noiseless", "raw", "M3", "ZNE", "twin", "ours"], body)


def rules() -> str:
    body = []
    for kind, rows in grouped(results("rules"), "kind").items():
        bits = span(row["case"]["width"] * row["case"].get("blocks", 1) for row in rows)
        broken = [float(of_shots(rows, arm, "broken").mean()) for arm in ("raw", "ZNE", "default")]
        tvds = [float(of_shots(rows, arm).mean()) for arm in ("raw", "post-selected", "default")]
        body.append([kind, bits, *broken, *tvds])
    arms = ["broken: raw", "ZNE", "ours", "TVD: raw", "post-selected", "ours"]
    return table(["kind", "bits", *arms], body)


def rare() -> str:
    def share(rows: list[Row], arm: str) -> np.ndarray:
        """Its mean over the widths in each run."""
        return np.mean([[run["rare"] for run in row["runs"][arm]] for row in rows], axis=0)

    body = []
    for kind, own in grouped(results("rare"), "kind").items():
        for rows in grouped(own, "share").values():
            ideal = np.mean([row["ideal"] for row in rows])
            ours = share(rows, "default")
            peers = [f"{share(rows, arm).mean():.4f}" for arm in ("raw", "M3", "ZNE")]
            error = ours.std(ddof=1) / np.sqrt(len(ours))
            body.append([kind, f"{ideal:.4f}", *peers, f"{ours.mean():.4f}±{error:.4f}"])
    return table(["kind", "ideal", "raw", "M3", "ZNE", "ours"], body)


def peaked() -> str:
    body = []
    for device, own in grouped(results("peaked"), "device").items():
        for width, rows in grouped(own, "width").items():
            body.append(
                [device, width, *(span(column(rows, a), ".2f") for a in ("raw", "M3", "default"))]
            )
    return table(["device", "qubits", "raw", "M3", "ours"], body)


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (deep_shots, deep_means, chains, rules, rare, peaked)
}
