"""The one step that pairs u with f, by the labels of their samples, points and channels.

Labels match if they are alike but for letter case, leading zeros, a word for f or u, and the words
that all of one axis share: "u_run07" matches "Run 7". Position counts where labels say nothing.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gmgn_problems.errors import InputError, guess, left_out, listing, log
from gmgn_problems.readers import names
from gmgn_problems.readers.variables import Variable, Variables

WORD = re.compile(r"(?<![^\s=(])[+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?|\d+(?:\.\d+)?|[^\W\d_]+|^[+-]")


class Labels(NamedTuple):
    given: Sequence[str]
    whole: list[str]  # with all their words
    own: list[str]  # without the shared ones
    shared: set[str]

    @classmethod
    def of(cls, given: Sequence[str]) -> "Labels":
        rows = [[_plain(word) for word in WORD.findall(label.casefold())] for label in given]
        rows = [[word for word in row if not names.role_of(word)] or row for row in rows]
        shared = {word for word in set(rows[0]).intersection(*rows) if word.isalpha()}
        own = [" ".join(word for word in row if word not in shared) for row in rows]
        return cls(given, [" ".join(row) for row in rows], own, shared)

    @property
    def numbers(self) -> np.ndarray | None:
        if not all(re.fullmatch(r"\d+", key) for key in self.own):
            return None
        return np.array(self.own, dtype=float)


def _plain(word: str) -> str:
    return f"{float(word):.15g}" if word[-1].isdecimal() else word


def aligned(
    variables: Variables, f: Variable, u: Variable, sample: str | None, pair_by: str | None
) -> Variables:
    """All in the order of f's labels. `sample` is the dimension that counts samples, if known."""
    if pair_by == "position":
        return variables
    ordered, paired = matched(in_natural_order(f, sample), u, sample, pair_by)
    found = {f: ordered, u: paired}
    for key, variable in variables.items():
        if variable not in found and (variable.dims or names.condition_of(key)):
            found[variable] = matched(ordered, variable, sample, pair_by)[1]
    return {key: found.get(variable, variable) for key, variable in variables.items()}


def in_natural_order(field: Variable, sample: str | None) -> Variable:
    """Undoes a sort of the points' labels as text, which puts p10 before p2."""
    for axis, labels in field.entries.items():
        kind = _kind(field, axis, sample)
        if labels == sorted(labels) and (kind == "point" or (field.is_table and not kind)):
            order = np.array(sorted(range(len(labels)), key=lambda k: names.natural(labels[k])))
            if (np.diff(order) < 0).any() and Labels.of(labels).numbers is not None:
                log.info("The labels of '%s' are sorted as text, and now by number.", field.name)
                field = field.taken(axis, order)
    return field


def _kind(variable: Variable, axis: int, sample: str | None) -> str:
    dim = variable.dims[axis].lower() if variable.dims else ""
    if dim in names.SAMPLE_DIMS or dim == str(sample).lower():
        return "sample"
    if dim in names.CHANNEL_DIMS:
        return "channel"
    return "point" if dim in names.POINT_DIMS else dim


def matched(
    f: Variable, other: Variable, sample: str | None = None, pair_by: str | None = None
) -> tuple[Variable, Variable]:
    """Axes correspond by their names, or else by their places."""
    for axis in f.entries:
        kind = _kind(f, axis, sample)
        theirs = [k for k in other.entries if _kind(other, k, sample) == kind]
        if not (f.dims and other.dims):
            theirs = [axis] if axis in other.entries else []
        if theirs and f.entries[axis] != other.entries[theirs[0]]:
            sides = Labels.of(f.entries[axis]), Labels.of(other.entries[theirs[0]])
            if (positions := _positions(*sides, kind, (f.name, other.name), pair_by)) is not None:
                f = f.taken(axis, positions[0])
                other = other.taken(theirs[0], positions[1])
    return f, other


def _positions(
    ours: Labels, theirs: Labels, kind: str, owners: tuple[str, str], pair_by: str | None
) -> list[np.ndarray] | None:
    """Of the entries that go together, on each side. None if they are paired as they stand."""
    spellings = (ours.whole, theirs.whole), (ours.own, theirs.own)
    a, b = max(spellings, key=lambda keys: len(set(keys[0]) & set(keys[1])))
    is_shuffled = sorted(a) == sorted(b)
    if a == b or (kind == "channel" and not is_shuffled):
        return None
    alone = []
    for side, keys, others, owner in zip((ours, theirs), (a, b), (b, a), owners, strict=True):
        if lacking := np.flatnonzero(~np.isin(keys, others)).tolist():
            alone.append(f"only '{owner}' has {listing((side.given[k] for k in lacking), 6)}")
    unmatched = "; ".join(alone) or "some are repeated"
    if not (pair_by or is_shuffled) and _say_nothing(ours, theirs, set(a).isdisjoint(b), kind):
        guess("entries are paired by position, though %s. --pair-by settles this.", unmatched)
        return None
    repeats = len(set(a)) < len(a) or len(set(b)) < len(b)
    is_open = len(a) == len(b) and not (pair_by or is_shuffled)
    if repeats or is_open or set(a).isdisjoint(b) or (kind != "sample" and set(b) - set(a)):
        raise InputError(
            f"The labels of '{owners[0]}' and '{owners[1]}' do not match: {unmatched}. Correct "
            "them; or pass --pair-by labels to keep the samples that both have, or --pair-by "
            "position if the order is right."
        )
    if alone:
        left_out("what has no partner: %s.", unmatched)
    # A point that u lacks is a missing reading.
    join = "inner" if kind == "sample" else "left"
    indices = (xr.DataArray(np.arange(len(keys)), {"entry": keys}) for keys in (a, b))
    return [index.values for index in xr.align(*indices, join=join, fill_value=-1)]  # type: ignore[call-overload]


def _say_nothing(ours: Labels, theirs: Labels, are_disjoint: bool, kind: str) -> bool:
    """Whether each side only counts its own entries, or has names of its own for them."""
    a, b = ours.numbers, theirs.numbers
    if a is None or b is None:
        return are_disjoint
    if are_disjoint:
        return len(a) != len(b) or np.array_equal(a.argsort(), b.argsort())
    are_named_alike = bool(ours.shared & theirs.shared) and (kind == "sample" or len(a) == len(b))
    return not are_named_alike and all(n[0] < 2 and (np.diff(n) == 1).all() for n in (a, b))
