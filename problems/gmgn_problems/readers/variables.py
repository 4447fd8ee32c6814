"""What every file becomes first: labelled arrays, which are not loaded until they are needed."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.limits import require_within

# An imaginary part is rounding if it is no more than this many roundings of the largest value.
ROUNDINGS = 1000


class NotNumbers(InputError):
    """A variable holds something else, which matters only if it has a role."""


@dataclass(eq=False)
class Variable:
    name: str
    shape: tuple[int, ...]
    fetch: Callable[[], Any]
    dims: tuple[str, ...] = ()  # the axes' names, if the file has any
    label: dict[str, str] = field(default_factory=dict)  # its long_name and units
    entries: dict[int, list[str]] = field(default_factory=dict)  # by axis: what each one is called
    is_table: bool = False

    @property
    def unit(self) -> str:
        return self.label.get("units", "")

    def stored(self) -> np.ndarray:
        """In the file's own type."""
        what = f"'{self.name}', which is declared as {self.shape},"
        require_within("bytes", 8 * math.prod(self.shape), what)
        require_memory(16 * math.prod(self.shape), f"Reading {what}", "Export a part of it.")
        with reading(f"'{self.name}'"):
            values = self.fetch()
            return np.asarray(values.toarray() if sparse.issparse(values) else values)

    def load(self) -> np.ndarray:
        values = self.stored()
        if len(parts := values.dtype.names or ()) == 2:
            real, imaginary = sorted(parts, key=lambda name: name.lower().startswith("i"))
            values = values[real] + 1j * values[imaginary]
        if values.dtype.kind == "c":
            rounding = ROUNDINGS * np.finfo(values.dtype).eps * np.nanmax(abs(values), initial=0)
            if (abs(values.imag) > rounding).any():
                return np.require(values, np.complex128, "W")
            values = values.real
        if values.dtype.kind not in "biuf":
            kind = "text" if values.dtype.kind in "SU" else "cells or objects"
            raise NotNumbers(f"'{self.name}' holds {kind}. Save it as one array of numbers.")
        return np.require(values, np.float64, "W")

    def load_real(self) -> np.ndarray:
        if np.iscomplexobj(values := self.load()):
            raise NotNumbers(
                f"'{self.name}' is complex, which only f, u and g may be. Make it real."
            )
        return values

    def holds_numbers(self) -> bool:
        try:
            self.load_real()
        except NotNumbers:
            return False
        return True

    def with_axes(self, axes: Sequence[int | None], new: str = "") -> "Variable":
        """In this order. Those left out have one entry, and None is a `new` one."""
        kept = [axis for axis in axes if axis is not None]
        order = kept + [axis for axis in range(len(self.shape)) if axis not in kept]
        shape = tuple(1 if axis is None else self.shape[axis] for axis in axes)
        dims = (new if axis is None else self.dims[axis] for axis in axes)
        return replace(
            self,
            shape=shape,
            fetch=lambda: self.stored().reshape(self.shape).transpose(order).reshape(shape),
            dims=tuple(dims) if self.dims else (),
            entries={k: self.entries[axis] for k, axis in enumerate(axes) if axis in self.entries},
        )

    def taken(self, axis: int, positions: np.ndarray) -> "Variable":
        """Some entries of an axis. At a position of -1 the values are missing."""

        def fetch() -> np.ndarray:
            values = self.load().take(positions, axis)
            np.moveaxis(values, axis, 0)[positions < 0] = np.nan
            return values

        entries = dict(self.entries)
        if axis in entries:
            entries[axis] = [entries[axis][k] for k in positions]
        shape = (*self.shape[:axis], len(positions), *self.shape[axis + 1 :])
        return replace(self, shape=shape, fetch=fetch, entries=entries)


Variables = dict[str, Variable]


def holding(name: str, values: np.ndarray, dims: tuple[str, ...] = (), unit: str = "") -> Variable:
    return Variable(name, values.shape, values.view, dims, {"units": unit} if unit else {})


def in_memory(**arrays: np.ndarray) -> Variables:
    return {name: holding(name, array) for name, array in arrays.items()}


def as_text(value: Any) -> str:
    """A number keeps only the digits that single precision has, unless it is whole."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else f"{value:.6g}"
    return str(value)


def label_of(attributes: Mapping[Any, Any]) -> dict[str, str]:
    return {key: as_text(attributes[key]) for key in ("long_name", "units") if key in attributes}


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turns whatever a library raises on a file into an error that names the cause."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"There is too little memory to read {what}. Export a part.") from error
    except PermissionError as error:
        raise InputError(f"You may not read {what}. Check its permissions.") from error
    except BlockingIOError as error:
        raise InputError(f"Another program is writing to {what}. Close it there.") from error
    except FileNotFoundError as error:
        raise InputError(f"{what} needs a file that is missing: {error}. Copy it too.") from error
    except Exception as error:  # each library has exceptions of its own for damaged files
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"Cannot read {what}: {reason}. It may be cut short or damaged; copy or save it again."
        ) from error
