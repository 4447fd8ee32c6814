"""The times of records, or the lines of a sweep.

A dataset keeps each time or line as a sample of its own, with those of one record together.
"""

from dataclasses import dataclass

import numpy as np

from gmgn_problems.errors import InputError

DIMENSIONS = ("t", "frequency")


@dataclass(frozen=True, eq=False)
class Memory:
    dimension: str  # one of `DIMENSIONS`
    values: np.ndarray  # frequencies are in cycles, for exp(+i omega t)

    def __post_init__(self) -> None:
        word = "frequency" if self.is_a_sweep else "time"
        values = self.values
        if values.ndim != 1 or not len(values):
            raise InputError(f"The {word} is shaped {values.shape}. Give it as a vector.")
        for k in np.flatnonzero(~np.isfinite(values)):
            raise InputError(f"The {word} number {k} is {values[k]}. Fill it in, or drop its row.")
        for k in np.flatnonzero(np.diff(values) <= 0):
            fault = "is repeated" if values[k + 1] == values[k] else f"goes back from {values[k]:g}"
            raise InputError(
                f"The {word} {values[k + 1]:g}, number {k + 1}, {fault}. Drop or sort those rows; "
                "records that were joined each need the same times."
            )
        if self.is_a_sweep and values[0] < 0:
            raise InputError(
                "A frequency is negative. Give the positive half, for exp(+i omega t)."
            )

    @property
    def is_a_sweep(self) -> bool:
        return self.dimension == "frequency"

    def unfolded(self, samples: np.ndarray) -> np.ndarray:
        """(record, time or line, ...)."""
        return samples.reshape(-1, len(self.values), *samples.shape[1:])

    def describe(self) -> str:
        kind = "lines" if self.is_a_sweep else "times"
        return f"{len(self.values)} {kind} from {self.values[0]:g} to {self.values[-1]:g}"
