"""Reference solutions for operators that are functions of the Laplacian, on the unit box.

With K_t the heat kernel, which is a product over the axes,

    G(x, y) = integral over t > 0 of w(t) K_t(x, y).

w = 1 inverts the Laplacian, and w = t^(s - 1) / Gamma(s) its power s. In ln t the trapezoid rule
converges exponentially, and K_t acts on a wave in closed form, so no grid is involved.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
from scipy.special import wofz

from gmgn_problems.axes import Axes, points_of, shape_of
from gmgn_problems.forcings import FourierSeries

STEP = 0.3  # in ln t
SHORTEST = -40  # ln t
REFLECTIONS = 7  # on each side: enough until ln t = 0.7, by when walls have let the heat out


@dataclass(frozen=True)
class HeatIntegral:
    weight: Callable[[np.ndarray], np.ndarray]  # w
    walls: Literal["zero", "insulated", "none"]

    def _times(self) -> tuple[np.ndarray, np.ndarray]:
        """And their weights."""
        times = np.exp(np.arange(SHORTEST, -SHORTEST if self.walls == "none" else 0.7, STEP))
        return times, STEP * times * self.weight(times)

    def _images(self, x: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The sign and the place of each."""
        if self.walls == "none":
            yield 1, x
            return
        for shift in range(-2 * REFLECTIONS, 2 * REFLECTIONS + 1, 2):
            yield 1, shift + x
            yield -1 if self.walls == "zero" else 1, shift - x

    def __call__(self, forcings: FourierSeries, axes: Axes) -> np.ndarray:
        times, weights = self._times()
        frequencies = forcings.frequencies
        by_axis: list[Any] = [
            sum(sign * _heated_waves(times, at, frequencies) for sign, at in self._images(axis))
            for axis in axes
        ]
        u = np.zeros((len(forcings), *shape_of(axes)))
        for weight, *matrices in zip(weights, *by_axis, strict=True):
            values = forcings.coefficients
            for matrix in matrices:
                values = np.tensordot(values, matrix, (1, 1))
            u += weight * values.real
        return u

    def kernel_rows(self, axes: Axes, rows: np.ndarray) -> np.ndarray:
        times, weights = self._times()
        t = times[:, None]

        def heat(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            """(times, points)."""
            terms = (sign * np.exp(-((y - at) ** 2) / (4 * t)) for sign, at in self._images(x))
            return sum(terms) / np.sqrt(4 * np.pi * t)

        def row(x: np.ndarray) -> np.ndarray:
            *first, last = map(heat, x, axes)
            product = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(t), -1), first)
            return ((weights[:, None] * product).T @ last).reshape(shape_of(axes))

        return np.stack([row(x) for x in points_of(axes)[rows]])


LAPLACE = HeatIntegral(np.ones_like, "zero")


def _heated_waves(times: np.ndarray, x: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """(time, x, frequency): the free heat kernel on exp(i frequency y), for y in [0, 1] alone."""
    root = np.sqrt(times)[:, None, None]
    b = frequencies * root

    def up_to(end: float) -> np.ndarray:
        """exp(-b^2) erf(a - i b), in a form that cannot overflow."""
        a = (end - x[:, None]) / (2 * root)
        side = np.where(a < 0, -1, 1)
        return side * (np.exp(-(b**2)) - np.exp(2j * a * b - a**2) * wofz(side * (b + 1j * a)))

    return np.exp(1j * frequencies * x[:, None]) * (up_to(1) - up_to(0)) / 2
