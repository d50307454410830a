"""Each study is a list of seeded cases, and a function that measures one."""

from . import (
    comparison,
    constants,
    costs,
    intervals,
    paper,
    rare,
    reach,
    runtime,
    scale,
    sizes,
    speed,
    tasks,
    variational,
    wide,
)
from .comparison import QUICK

STUDIES = {
    study.name: study
    for module in (
        sizes,
        wide,
        rare,
        intervals,
        constants,
        comparison,
        runtime,
        paper,
        reach,
        tasks,
        scale,
        variational,
        costs,
        speed,
    )
    for study in module.STUDIES
}

__all__ = ["QUICK", "STUDIES"]
