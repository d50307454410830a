"""The user's settings, validated before any shot is spent."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Any, Literal

from ._methods import METHODS, Method, MethodName
from ._probes import FOLDS, Fold, FoldName

DEFAULT_K = 8
STATES_PER_ROUND = 8  # the states that k="auto" adds in one job


@dataclass(frozen=True, kw_only=True)
class ReusePolicy:
    """When a kept calibration is replaced. ``math.inf`` switches a limit off.

    Attributes:
        max_age_seconds: Devices drift, so an older calibration is refreshed.
        max_uses: The bindings that one calibration may serve. Those of one call always share.
        max_angle_radians: How far the gates' angles may move, as a root mean square. A call
            counts as its most central binding.
        min_uses: Limits what moving angles cost. They can buy a second calibration at once, and
            one more for each so many bindings served. Until then the nearest one serves.
        max_entries: The calibrations kept, up to four for each circuit structure at different
            angles. The least recently used goes first.
    """

    max_age_seconds: float = 1800.0
    max_uses: float = 100
    max_angle_radians: float = 0.5
    min_uses: int = 20
    max_entries: int = 64

    def __post_init__(self) -> None:
        for name in ("max_age_seconds", "max_uses", "max_angle_radians"):
            object.__setattr__(self, name, valid_positive(name, getattr(self, name)))
        for name in ("min_uses", "max_entries"):
            object.__setattr__(self, name, valid_count(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What ``MitigatedSampler`` documents, in a form that is valid and that JSON can hold."""

    method: MethodName = "pooled"
    k: int | Literal["auto"] = DEFAULT_K
    states: str | tuple[str, ...] = "top"
    calibration_shots: int | None = None
    reuse: ReusePolicy | None = None
    fold: FoldName | None = None
    delta_r_threshold: float = 0.01
    k_max: int = 32
    strict: bool = False
    shot_budget: int | None = None
    progress: bool = False
    twirl: bool | None = None
    check: bool | None = None
    overhead: float | None = None

    def __post_init__(self) -> None:
        normal = {
            "k": valid_k(self.k),
            "k_max": valid_count("k_max", self.k_max),
            "delta_r_threshold": valid_positive("delta_r_threshold", self.delta_r_threshold),
            "states": _states(self.states),
            "reuse": _policy(self.reuse),
            "fold": _fold(self.fold, find_method(self.method)),
            "overhead": _overhead(self.overhead),
        }
        for name in ("calibration_shots", "shot_budget"):
            if getattr(self, name) is not None:
                normal[name] = valid_count(name, getattr(self, name))
        for name, value in normal.items():
            object.__setattr__(self, name, value)
        for name in ("strict", "progress"):
            if not isinstance(getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        for name in ("twirl", "check"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise TypeError(f"{name} must be True, False or None, not {value!r}.")
        self._require_compatible()

    @property
    def algorithm(self) -> Method:
        """The object that implements ``method``."""
        return METHODS[self.method]

    @property
    def adapts_k(self) -> bool:
        """Whether states are added round by round, until ΔR settles."""
        return self.k == "auto"

    @property
    def max_states(self) -> int:
        """The most states that ``k`` allows."""
        return self.k if isinstance(self.k, int) else self.k_max

    @property
    def wants_check(self) -> bool:
        """Whether to run the check circuit. It is not added unasked to shots that the user set."""
        if self.check is not None:
            return self.check
        return self.algorithm.is_pooled and self.calibration_shots is None

    @property
    def leaves_states_open(self) -> bool:
        """Whether the user has not said which states to calibrate, or with how many shots."""
        is_listed = isinstance(self.states, tuple)
        is_default = self.algorithm.is_pooled and self.k == DEFAULT_K
        return is_default and not (is_listed or self.calibration_shots)

    @property
    def pools_bindings(self) -> bool:
        """Whether the bindings of a call may learn from each other."""
        is_set_by_user = self.adapts_k or self.calibration_shots
        return self.algorithm.is_pooled and not is_set_by_user

    @property
    def forces_calibration(self) -> bool:
        """Whether the user asked for circuits that should run even where there is no noise."""
        asked = self.twirl or self.check is not None or self.fold or self.overhead
        return bool(asked) or not self.leaves_states_open

    def for_analysis(self, seed: int) -> AnalysisSettings:
        """Return the settings under which a call's own records are analysed."""
        k = self.k if self.adapts_k else None
        return AnalysisSettings(self.method, k, self.delta_r_threshold, seed)

    def fold_for(self, checked: bool) -> Fold:
        """Return the fold to run with or without a check."""
        return FOLDS[self.fold] if self.fold else self.algorithm.default_fold(checked)

    @property
    def _prepares_unseen_states(self) -> bool:
        return self.states == "random" or (self.reuse is not None and self.states == "top")

    def _require_compatible(self) -> None:
        if self.overhead and self.calibration_shots:
            raise ValueError("overhead and calibration_shots both set the shots. Give one of them.")
        if self.algorithm.calibrates_all_states:
            if self.states != "top" or self.adapts_k:
                raise ValueError(
                    f"method={self.method!r} calibrates every state, so it takes neither states= "
                    "nor k='auto'. Use method='sgem' or 'pooled' to choose states."
                )
        elif not self.algorithm.is_pooled and self._prepares_unseen_states:
            raise ValueError(
                f"method={self.method!r} sets every state that it did not calibrate to zero, so "
                "random or reused states would erase the answer. List the states, or use "
                "method='pooled'."
            )
        if self.adapts_k and (self.states != "top" or self.reuse):
            raise ValueError(
                "k='auto' adds the commonest states of each result until ΔR settles, so it needs "
                "states='top' and reuse=False. Give k a number instead."
            )


@dataclass(frozen=True)
class AnalysisSettings:
    """How to mitigate what was measured. A ``k`` of None takes every calibrated state."""

    method: MethodName = "pooled"
    k: int | Literal["auto"] | None = None
    delta_r_threshold: float = 0.01
    seed: int | None = None

    @property
    def algorithm(self) -> Method:
        """The object that implements ``method``."""
        return METHODS[self.method]


def find_method(name: Any) -> Method:
    """Return the method of this name, or raise a ``ValueError`` that lists the choices."""
    require_choice("method", name, tuple(METHODS))
    return METHODS[name]


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def valid_count(name: str, value: Any, alternative: str = "") -> int:
    message = f"{name} must be a whole number of at least 1{alternative}, not {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral | float | str):
        raise TypeError(message)
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(message)
    return int(value)


def valid_k(k: Any) -> int | Literal["auto"]:
    return "auto" if isinstance(k, str) and k == "auto" else valid_count("k", k, " or 'auto'")


def valid_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not float(value) > 0:
        raise ValueError(f"{name} must be greater than 0, not {value!r}.")
    return float(value)


def _overhead(overhead: Any) -> float | None:
    if overhead is not None and not 1 < valid_positive("overhead", overhead) < inf:
        raise ValueError(
            "overhead is all shots as a multiple of the PUB's, so it must be finite and greater "
            f"than 1, not {overhead!r}."
        )
    return None if overhead is None else float(overhead)


def _states(states: Any) -> str | tuple[str, ...]:
    expected = "states must be 'top', 'random' or a list of bitstrings such as ['00', '11']"
    if isinstance(states, str) and states in ("top", "random"):
        return states
    if isinstance(states, str) or not isinstance(states, Iterable):
        raise ValueError(f"{expected}, not {states!r}.")
    labels = [state.replace(" ", "") if isinstance(state, str) else state for state in states]
    if not labels:
        raise ValueError(f"{expected}, but the list is empty.")
    for label in labels:
        if not isinstance(label, str) or not label or label.strip("01"):
            raise ValueError(f"{expected}, but it holds {label!r}.")
        if len(label) != len(labels[0]):
            raise ValueError(f"The states have mixed widths: {labels[0]!r} and {label!r}.")
    return tuple(dict.fromkeys(labels))


def _policy(reuse: Any) -> ReusePolicy | None:
    if reuse is None or isinstance(reuse, bool):
        return ReusePolicy() if reuse else None
    if isinstance(reuse, Mapping):
        return ReusePolicy(**reuse)
    if not isinstance(reuse, ReusePolicy):
        raise TypeError(f"reuse must be True, False or a ReusePolicy, not {reuse!r}.")
    return reuse


def _fold(fold: FoldName | None, method: Method) -> FoldName | None:
    if fold is None:
        return None
    require_choice("fold", fold, tuple(filter(None, FOLDS)))
    if not method.can_solve(FOLDS[fold]):
        raise ValueError(f"method={method.name!r} runs no gates, so it takes no fold.")
    able = [other.name for other in METHODS.values() if FOLDS[fold] in other.folds]
    if method.name not in able:
        raise ValueError(f"fold={fold!r} is undone by only method={' or '.join(map(repr, able))}.")
    return fold
