"""What every file becomes first: arrays by name, which are not loaded until they are needed."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from gmgn_problems.errors import InputError, require_memory

# An imaginary part is rounding if it is no more than this many roundings of the largest value.
ROUNDINGS = 1000


@dataclass(eq=False)
class Variable:
    """`dims` name its axes, and `entries` a table's rows and columns."""

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[], Any]
    dims: tuple[str, ...] = ()
    label: dict[str, str] = field(default_factory=dict)
    entries: tuple[list[str], ...] = ()

    def load(self) -> np.ndarray:
        job = f"Reading '{self.name}', which is declared as {self.shape},"
        require_memory(16 * math.prod(self.shape), job, "Export a part of it.")
        with reading(f"'{self.name}'"):
            values = self.fetch()
            values = np.asarray(values.toarray() if sparse.issparse(values) else values)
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
            raise InputError(f"'{self.name}' holds {kind}. Save it as one array of numbers.")
        return np.require(values, np.float64, "W")

    def load_real(self) -> np.ndarray:
        if np.iscomplexobj(values := self.load()):
            raise InputError(
                f"'{self.name}' is complex, which only f, u and g may be. Make it real."
            )
        return values


Variables = dict[str, Variable]


def in_memory(**arrays: np.ndarray) -> Variables:
    return {name: Variable(name, array.shape, array.view) for name, array in arrays.items()}


def label_of(attributes: Mapping[Any, Any]) -> dict[str, str]:
    label = {}
    for key in ("long_name", "units"):
        if key in attributes:
            text = attributes[key]
            label[key] = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    return label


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
    except Exception as error:  # each library has exceptions of its own for damaged files
        reason = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(
            f"Cannot read {what}: {reason}. It may be cut short or damaged; copy or save it again."
        ) from error
