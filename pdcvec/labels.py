"""Keeps inputs that carry labels, as pandas objects do, from being read against them in silence.

The library pairs its arguments by position and returns positions. It never reorders an input, since
the order of the result would then be a guess.
"""

import inspect
import warnings
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple


class Labels(NamedTuple):
    """The labels along one axis of the argument with this name."""

    name: str
    keys: tuple[Hashable, ...]

    @property
    def are_positions(self) -> bool:
        """Whether they are 0, 1, 2 and so on, which pandas gives to data without labels."""
        return all(type(key) is int and key == place for place, key in enumerate(self.keys))

    def at(self, places: Iterable[int]) -> "Labels":
        """The labels of the coordinates that a constraint picks."""
        return Labels(f"the picked entries of {self.name}", tuple(self.keys[x] for x in places))

    @property
    def mimic_positions(self) -> bool:
        """Whether they are other integers, so that a position may be taken for a label."""
        return all(type(key) is int for key in self.keys) and not self.are_positions


def is_missing(label: Any) -> bool:
    """Whether a label is None, NaN, NaT or pandas' NA."""
    try:
        return label is None or bool(label != label)
    except TypeError:
        return True


def labels_of(name: str, value: Any, axis: int = -1) -> Labels | None:
    """The index of a Series, or by default the columns of a DataFrame. None for anything else."""
    if not (hasattr(value, "iloc") and hasattr(value, "axes")):
        return None
    return Labels(name, tuple(None if is_missing(x) else x for x in value.axes[axis].tolist()))


def law_labels(laws: Any) -> Labels | None:
    """The labels of a Series of laws, or those on which one law's array parameters agree."""
    if isinstance(laws, Iterable):
        return labels_of("laws", laws)
    # A new-style law turns its parameters into arrays. Labels survive here, beside a scalar only.
    given = getattr(laws, "kwds", None) or getattr(laws, "_original_parameters", {})
    numbered = {str(place + 1): value for place, value in enumerate(getattr(laws, "args", ()))}
    named = {**numbered, **given}.items()
    return paired(*(labels_of(f"the law's parameter {name}", value) for name, value in named))


def paired(*given: Labels | None) -> Labels | None:
    """Check the labels of inputs that are paired by position, and return the most telling."""
    present = [labels for labels in given if labels is not None]
    # A single value stands for every coordinate, and other lengths get errors of their own.
    longest = max((len(labels.keys) for labels in present), default=0)
    present = [labels for labels in present if len(labels.keys) == longest]
    first = next((labels for labels in present if not labels.are_positions), None)
    for labels in present:
        if first is not None and labels is not first:
            _compare(first, labels)
    return first or next(iter(present), None)


def _compare(first: Labels, second: Labels) -> None:
    codes: dict[Hashable, int] = {}
    ours, theirs = ([codes.setdefault(x, len(codes)) for x in y.keys] for y in (first, second))
    if ours == theirs:
        return
    shared = set(ours) & set(theirs)
    differing = [place for place, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b]
    crossed = [place for place in differing if ours[place] in shared or theirs[place] in shared]
    place = (crossed or differing)[0]
    mismatch = (
        f"{first.name} and {second.name} are paired by position, but position {place} has the "
        f"label {first.keys[place]!r:.60} in one and {second.keys[place]!r:.60} in the other: put "
        "them in one order with .reindex(), or drop the labels with .to_numpy()"
    )
    # Default labels beside those of a filtered frame overlap by chance.
    if crossed and (len(shared) == len(codes) or not second.are_positions):
        raise ValueError(mismatch)
    if crossed or not second.are_positions:
        warn(mismatch)


def check_sizes(name: str, value: Any) -> None:
    """Check the integer labels of an input whose entries stand for the sizes 1, 2, 3 and so on."""
    labels = labels_of(name, value)
    if labels is not None and labels.mimic_positions:
        paired(labels, Labels("the sizes from 1", tuple(range(1, len(labels.keys) + 1))))


def warn_of_positions(labels: Labels | None, what: str) -> None:
    """Warn that `what` are positions, where they could be taken for these labels."""
    if labels is not None and labels.mimic_positions:
        warn(
            f"{labels.name} has integer labels other than 0, 1, 2, ..., but {what} are positions: "
            "index with .iloc, not with [] or .loc. Passing .to_numpy() ends this warning"
        )


def warn_of_interval(name: str, pair: Any) -> None:
    """Warn where a pair of ends came as a Series, which more often holds two problems' values."""
    if labels_of(name, pair) is not None:
        warn(
            f"{name} is a Series of two values, and is read as one interval (low, high). For two "
            "problems with a total each, pass Each(totals) to Sum or fixed_sum. Passing a tuple "
            "ends this warning"
        )


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the library this is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pdcvec."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
