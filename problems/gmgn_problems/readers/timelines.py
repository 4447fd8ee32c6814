"""Records in time and sweeps in frequency, whose times or lines are read as further samples."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.errors import InputError, guess, left_out, log
from gmgn_problems.memory import Memory
from gmgn_problems.readers import names, roles, units
from gmgn_problems.readers.options import RESPONSES, ReadOptions
from gmgn_problems.readers.variables import Variable, Variables


class Timeline(NamedTuple):
    memory: Memory
    label: dict[str, str]
    dim: str = ""  # its dimension, if that has a name
    is_by_sample: bool = False  # whether the fields have a sample for each time already

    def folded(self, field: Variable) -> Variable:
        """With one axis for both samples and times, if it has one for samples."""
        if self.is_by_sample:
            return field
        along = self._axis_in(field)
        leading = [*self._samples_in(field, along)[:1], along]
        rest = [k for k in range(len(field.shape)) if k not in leading]
        turned = field.with_axes(leading + rest)
        shape = math.prod(turned.shape[: len(leading)]), *turned.shape[len(leading) :]
        return replace(
            field,
            shape=shape,
            dims=("sample", *turned.dims[len(leading) :]) if field.dims else (),
            entries={new: field.entries[k] for new, k in enumerate(rest, 1) if k in field.entries},
            fetch=lambda: turned.stored().reshape(shape),
        )

    def _axis_in(self, field: Variable) -> int:
        if self.dim in field.dims:
            return field.dims.index(self.dim)
        has_records = len(field.shape) > 2 and not self.memory.is_a_sweep
        for axis in (1, 0) if has_records else (0,):
            if field.shape[axis] == len(self.memory.values):
                return axis
        layout = "(lines, samples, *grid)" if self.memory.is_a_sweep else "(records, times, *grid)"
        raise InputError(
            f"'{field.name}' is shaped {field.shape}, but there are {self.memory.describe()}. "
            f"Give it as {layout}."
        )

    def _samples_in(self, field: Variable, along: int) -> list[int]:
        """The axes that may count them, the likeliest first."""
        others = [k for k in range(len(field.shape)) if k != along]
        if not field.dims:
            return others[:-1] if along or self.memory.is_a_sweep else []
        named = [k for k in others if names.counted_by(field.dims[k]) == "sample"]
        unknown = [k for k in others if not _is_a_place(field.dims[k])]
        return named or (unknown[:-1] if unknown == others else unknown)


def _is_a_place(dim: str) -> bool:
    is_a_channel = dim.lower() in names.CHANNEL_DIMS
    return is_a_channel or names.is_coordinate_title(dim) or names.counted_by(dim) == "point"


def find_timeline(
    variables: Variables, field: Variable, options: ReadOptions
) -> tuple[Timeline | None, Variables]:
    """And the other variables."""
    if options.time is None:
        lines = roles.find(variables, "frequency", None)
        # One frequency, or one for each sample, is no sweep.
        if lines is None or math.prod(lines.shape) < 2 or not _is_an_axis(lines, field):
            _notice_time(variables, field)
            return None, variables
        given = units.in_unit(lines, "Hz" if "rad" not in lines.unit else "revolution / s")
        memory = Memory("frequency", given.load_real().ravel())
        timeline = Timeline(memory, {"units": "Hz"}, "".join(lines.dims[:1]))
        return timeline, _without(variables, lines)
    if not roles.is_among(variables, "", options.time):
        return _from_labels(field, options.time), variables
    given = roles.named(variables, options.time)
    times = np.atleast_2d(given.load_real().squeeze())
    if not np.allclose(np.diff(times), np.diff(times[0]), rtol=1e-3, atol=0, equal_nan=True):
        raise InputError(f"The records differ in '{given.name}'. Give them the same steps.")
    label = given.label | {"long_name": options.time}
    timeline = Timeline(Memory("t", times[0]), label, "".join(given.dims[-1:]))
    return timeline, _without(variables, given)


def _is_an_axis(lines: Variable, field: Variable) -> bool:
    if lines.dims and field.dims:
        return lines.dims[0] in field.dims and len(field.dims) > 2
    return len(field.shape) > 2 and field.shape[0] == math.prod(lines.shape)


def _without(variables: Variables, unwanted: Variable) -> Variables:
    return {key: variable for key, variable in variables.items() if variable is not unwanted}


def _from_labels(field: Variable, name: str) -> Timeline:
    """A table's column of times, or a mesh file's steps, have become the samples' labels."""
    axis = field.dims.index("sample") if "sample" in field.dims else 0
    try:
        times = np.array([label.split()[-1] for label in field.entries[axis]], dtype=float)
    except (KeyError, ValueError) as error:
        raise InputError(
            f"There is no variable or column '{name}', and the file has no steps. Check --time."
        ) from error
    count = max(1, int((times == times[0]).sum()))
    length = len(times) // count
    if not np.array_equal(times, np.tile(times[:length], count)):
        length = len(times)  # which `Memory` refuses, naming the first fault
    return Timeline(Memory("t", times[:length]), {"long_name": name}, is_by_sample=True)


def _notice_time(variables: Variables, field: Variable) -> None:
    for key, variable in variables.items():
        if names.bare(key) in ("t", "time") and 4 < math.prod(variable.shape) in field.shape:
            guess("'%s' is not taken for time. If these are records, pass --time %s.", key, key)


def as_receptance(sweep: Dataset, response: str | None) -> Dataset:
    """From velocity or acceleration to displacement, without the lines that then say nothing."""
    memory = sweep.memory
    assert memory is not None
    power = RESPONSES.index(response or RESPONSES[0])
    rates = (2j * np.pi * memory.values) ** power
    is_read = ~np.isnan(sweep.train.u.reshape(-1, len(rates), sweep.train.u[0].size)).all((0, 2))
    kept = is_read & (rates != 0)
    if not kept.all():
        left_out("%d line(s), which are empty or at 0 Hz.", (~kept).sum())
    labels = sweep.labels
    if power:
        log.info("The %s is divided by i omega%s.", response, " twice" * (power - 1))
        unit = labels.get("u", {}).get("units")
        in_units = {"units": f"{unit} * s^{power}"} if unit else {}
        labels = labels | {"u": {"long_name": "receptance", **in_units}}

    def converted(pairs: Pairs) -> Pairs:
        f, u = pairs.of(np.flatnonzero(np.resize(kept, len(pairs.f))))
        return Pairs(f, (u.T / np.resize(rates[kept], len(u))).T)

    return replace(
        sweep,
        train=converted(sweep.train),
        test=converted(sweep.test),
        labels=labels,
        memory=Memory("frequency", memory.values[kept]),
    )
