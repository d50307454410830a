"""Each study is a list of seeded cases, and a function that measures one."""

from . import (
    comparison,
    constants,
    costs,
    error_bars,
    intervals,
    paper,
    rare,
    reach,
    runtime,
    scale,
    sizes,
    speed,
    sweeps,
    tasks,
    variational,
    wide,
    widths,
)

STUDIES = {
    study.name: study
    for module in (
        sizes,
        wide,
        rare,
        error_bars,
        widths,
        intervals,
        constants,
        comparison,
        runtime,
        paper,
        reach,
        tasks,
        scale,
        variational,
        sweeps,
        costs,
        speed,
    )
    for study in module.STUDIES
}
