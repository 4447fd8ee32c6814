"""On the unit square: regress an equation of second order on the pairs, and then solve it.

With A, b and q as quintic splines, the weak form against a spline v is linear in their weights t:

    (A grad u, grad v) + (b . grad u + q u, v) = (f, v),        or        K(t) c = F,

where c are the weights of u in such splines too. The regression takes c from the readings. It
weights each residual by the inverse of the last K, which turns it into an error of u and so keeps
noise from biasing t. Refining takes c from the last solve instead: that is Gauss-Newton on the
readings, and needs no field between them. A fifth of the samples chooses the sizes of both
splines, the smoothing, and whether the walls are zero or insulated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import linalg
from scipy.interpolate import BSpline, make_interp_spline

from benchmarks.experiments.baselines.base import flat
from gmgn_problems.dataset import Pairs
from gmgn_problems.galerkin import Galerkin
from gmgn_problems.spaces import Geometry, Grid

# Splines an axis, of u and of the coefficients. Each size starts from the best fit so far.
SIZES = ((10, 1), (16, 4), (24, 6), (32, 10), (40, 16))
DEGREE = 5
SOLVING_SIZE = 52
FINER = 7
ROUNDS = 3  # at each size
SMOOTHINGS = np.logspace(-10, 0, 6)
DIRECTIONS = 24  # the strongest combinations of the samples stand in for all
# For A11, A12, A22, b1, b2 and q: the orders of the derivatives, on each axis, of v and of u.
TERMS = (
    [((1, 0), (1, 0))],
    [((1, 0), (0, 1)), ((0, 1), (1, 0))],
    [((0, 1), (0, 1))],
    [((0, 0), (1, 0))],
    [((0, 0), (0, 1))],
    [((0, 0), (0, 0))],
)
LAPLACE = np.array([1.0, 0, 1, 0, 0, 0])[:, None, None]


@cache
def _splines(count: int) -> BSpline:
    degree = min(DEGREE, count - 1)
    knots = np.pad(np.linspace(0, 1, count - degree + 1), degree, "edge")
    return BSpline(knots, np.eye(count), degree)


@dataclass(frozen=True)
class _Elements:
    """Quintic splines on either axis, at their Gauss points."""

    size: int
    is_held: bool

    def at(self, x: np.ndarray, order: int = 0) -> np.ndarray:
        values = _splines(self.size)(x, order)
        return values[:, 1:-1] if self.is_held else values

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = leggauss(DEGREE + 1)
        cells = self.size - DEGREE
        points = (np.arange(cells)[:, None] + (nodes + 1) / 2).ravel() / cells
        return points, np.tile(weights, cells) / (2 * cells)

    @cached_property
    def derivatives(self) -> list[np.ndarray]:
        return [self.at(self.rule[0], order) for order in (0, 1)]

    def at_points(self, points: np.ndarray) -> np.ndarray:
        first, second = map(self.at, points.T)
        return flat(first[:, :, None] * second[:, None])

    def loads(self, f: np.ndarray, grid: Grid) -> np.ndarray:
        """F (sample, v), with f interpolated by splines of degree 7."""
        points, weights = self.rule
        first, second = (
            (weights * self.derivatives[0].T) @ make_interp_spline(a, np.eye(len(a)), 7)(points)
            for a in grid.axes
        )
        return flat(first @ f.reshape(len(f), *grid.shape) @ second.T)

    def integrals(self, field: np.ndarray, orders: tuple, others: list[np.ndarray]) -> np.ndarray:
        """(v, w): of a field times those derivatives of v, times the products w of `others`."""
        first, second = (
            flat((self.rule[1][:, None] * self.derivatives[order])[:, :, None] * other[:, None])
            for order, other in zip(orders, others, strict=True)
        )
        tests = self.derivatives[0].shape[1]
        both = (first.T @ field @ second).reshape(tests, -1, tests, others[1].shape[1])
        return both.swapaxes(1, 2).reshape(tests**2, -1)


@dataclass(frozen=True)
class Equation:
    weights: np.ndarray  # (term, spline, spline)
    is_held: bool

    def coefficients(self, x1: np.ndarray, x2: np.ndarray) -> np.ndarray:
        splines = _splines(self.weights.shape[1])
        return splines(x1.ravel()) @ self.weights @ splines(x2.ravel()).T

    def matrix(self, elements: _Elements) -> np.ndarray:
        points = elements.rule[0]
        return np.sum(
            [
                elements.integrals(field, of_v, [elements.derivatives[order] for order in of_u])
                for field, parts in zip(self.coefficients(points, points), TERMS, strict=True)
                for of_v, of_u in parts
            ],
            axis=0,
        )

    def predict(self, f: np.ndarray, geometry: Geometry, size: int = SOLVING_SIZE) -> np.ndarray:
        elements = _Elements(size, self.is_held)
        solved = np.linalg.solve(self.matrix(elements), elements.loads(f, geometry.grid).T)
        return (elements.at_points(geometry.outputs.points) @ solved).T

    def kernel(self, grid: Grid, rows: np.ndarray) -> np.ndarray:
        """By the scheme that gives the benchmarks' own kernels, which favours it."""
        solver = Galerkin(
            lambda x1, x2: tuple(self.coefficients(x1, x2)[:3]),
            lambda x1, x2: tuple(self.coefficients(x1, x2)[3:5]),
            lambda x1, x2: self.coefficients(x1, x2)[5],
            insulated=() if self.is_held else tuple(product((0, 1), (0, -1))),
        )
        return flat(solver.kernel_rows(grid.axes, rows))


class _Regression:
    """For one size of u's splines."""

    def __init__(self, pairs: Pairs, geometry: Geometry, elements: _Elements) -> None:
        self._elements = elements
        strongest = np.linalg.svd(flat(pairs.u), full_matrices=False)[0][:, :DIRECTIONS].T
        self._loads = strongest @ elements.loads(pairs.f, geometry.grid)
        # In orthonormal coordinates there are no more readings than splines.
        axes, self._reading = np.linalg.qr(elements.at_points(geometry.outputs.points))
        u = strongest @ flat(pairs.u)
        self._u = u @ axes
        self._beyond = np.square(u - self._u @ axes.T).sum()
        self._count = u.shape[1]

    @cached_property
    def _fields(self) -> np.ndarray:
        """c of a smoothing spline through the readings, by generalised cross-validation."""
        gram = self._reading.T @ self._reading
        penalty = _roughness(round(len(gram) ** 0.5), 4)
        seen, vectors = linalg.eigh(gram, gram + penalty)
        images = self._reading @ vectors
        choices = []
        for smoothing in np.logspace(-10, 2, 25):
            gains = 1 / (seen + smoothing * (1 - seen))
            fitted = self._u @ images * gains
            missed = self._beyond + np.square(self._u - fitted @ images.T).sum()
            choices.append((missed / (self._count - seen @ gains) ** 2, fitted))
        return min(choices, key=lambda choice: choice[0])[1] @ vectors.T

    def _design(self, field: np.ndarray, splines: np.ndarray) -> np.ndarray:
        """(v, weight): K(t) c is this times t."""
        elements = self._elements
        derivatives = elements.derivatives
        c = field.reshape(derivatives[0].shape[1], -1)
        return np.hstack(
            [
                sum(
                    elements.integrals(derivatives[i] @ c @ derivatives[j].T, of_v, [splines] * 2)
                    for of_v, (i, j) in parts
                )
                for parts in TERMS
            ]
        )

    def improved(self, last: Equation, size: int, refines: bool) -> Iterator[Equation]:
        """One for each of `SMOOTHINGS`."""
        inverse = np.linalg.inv(last.matrix(self._elements))
        solved = self._loads @ inverse.T
        predicted = solved @ self._reading.T
        fields = solved if refines else self._fields
        targets = 2 * predicted - self._u if refines else predicted
        splines = _splines(size)(self._elements.rule[0])
        to_readings = self._reading @ inverse
        gram = np.zeros((len(TERMS) * size**2,) * 2)
        moments = np.zeros(len(gram))
        for field, target in zip(fields, targets, strict=True):
            design = to_readings @ self._design(field, splines)
            gram += design.T @ design
            moments += target @ design
        scales = gram.diagonal().reshape(len(TERMS), -1).mean(1)
        penalty = np.kron(np.diag(scales), _roughness(size, 2) + 1e-4 * np.eye(size**2))
        for smoothing in SMOOTHINGS:
            weights = np.linalg.solve(gram + smoothing * penalty, moments)
            yield replace(last, weights=weights.reshape(-1, size, size))


def _roughness(size: int, order: int) -> np.ndarray:
    """The squares of the weights' differences, along both axes."""
    same = np.eye(size)
    differences = np.diff(same, order, axis=0)
    return np.kron(differences.T @ differences, same) + np.kron(same, differences.T @ differences)


class _Trial(NamedTuple):
    error: float
    equation: Equation
    elements: _Elements
    smoothing: int


def fit_equation(pairs: Pairs, geometry: Geometry, refines: bool) -> Equation:
    is_held_out = np.arange(len(pairs.f)) % 5 == 0
    fitted, held_out = pairs.of(~is_held_out), pairs.of(is_held_out)

    def missed(equation: Equation, some: Pairs, elements: _Elements) -> float:
        """On finer splines than the fit's, which show where it is no longer elliptic."""
        predicted = equation.predict(some.f, geometry, elements.size + FINER)
        return float(np.linalg.norm(predicted - flat(some.u)))

    def best_from(start: Equation, of_u: int, size: int) -> _Trial:
        elements = _Elements(of_u, start.is_held)
        regression = _Regression(fitted, geometry, elements)
        trials: list[_Trial] = []
        for round_ in range(ROUNDS):
            # Gauss-Newton needs a start, which the regression gives.
            has_a_start = round_ > 0 or size > SIZES[0][1]
            for k, found in enumerate(regression.improved(start, size, refines and has_a_start)):
                trials.append(_Trial(missed(found, held_out, elements), found, elements, k))
            start = min(trials, key=attrgetter("error")).equation
        return min(trials, key=attrgetter("error"))

    # With insulated walls, Laplace's equation alone has no solution.
    starts = Equation(LAPLACE, True), Equation(LAPLACE + np.eye(6)[5, :, None, None], False)
    best = min((best_from(start, *SIZES[0]) for start in starts), key=attrgetter("error"))
    for sizes in SIZES[1:]:
        best = min(best, best_from(best.equation, *sizes), key=attrgetter("error"))
    regression = _Regression(pairs, geometry, best.elements)
    size = best.equation.weights.shape[1]
    from_all = list(regression.improved(best.equation, size, refines))[best.smoothing]
    return min(from_all, best.equation, key=lambda found: missed(found, pairs, best.elements))
