"""On the unit square: regress an equation of second order on the pairs, and then solve it.

With A, b and q as quintic splines, the weak form against a spline v is linear in their weights t:

    (A grad u, grad v) + (b . grad u + q u, v) = (f, v),        or        K(t) c = F,

where c are the weights of u in such splines too. The regression takes c from the readings. It
weights each residual by the inverse of the last K, which turns it into an error of u and so keeps
noise from biasing t. Refining takes c from the last solve instead: that is Gauss-Newton on the
readings, and needs no field between them. A fifth of the samples chooses the sizes of both
splines, the smoothing, the terms of the equation, and whether the walls are zero or insulated.
"""

from collections.abc import Iterator, Sequence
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
SIZES = ((10, 1), (18, 5), (26, 10), (34, 16), (40, 24))
DEGREE = 5
SOLVING_SIZE = 52
FINER = 3  # splines more than the fit's, on which it is judged
ROUNDS = 3  # at each size
SMOOTHINGS = np.logspace(-8, 0, 5)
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
# A scalar A, then b and q, then the rest of A. A form of the equation has so many of these.
COMBINATIONS = np.vstack([LAPLACE.ravel(), np.eye(6)[3:], [1, 0, -1, 0, 0, 0], np.eye(6)[1]])
FORMS = (1, 4, 6)
MOST_WEIGHTS = 1600
FREEDOM = 1.005  # each further combination must leave so much less
_Choice = tuple[int, float]  # the form and the smoothing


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

    @property
    def is_elliptic(self) -> bool:
        """Right up to the corners, where the pairs say least."""
        a11, a12, a22 = self.coefficients(*[np.linspace(0, 1, 65)] * 2)[:3]
        least = (a11 + a22) / 2 - np.hypot((a11 - a22) / 2, a12)
        return bool(least.min() > 0.02 * abs(np.median(least)))

    def towards(self, weights: np.ndarray) -> "Equation":
        """As far towards those as it stays elliptic."""
        x = np.linspace(0, 1, 65)
        fit = np.linalg.pinv(_splines(weights.shape[1])(x))
        own = fit @ self.coefficients(x, x) @ fit.T
        steps = (replace(self, weights=own + (weights - own) / 2**k) for k in range(8))
        return next((step for step in steps if step.is_elliptic), self)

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

    def _design(self, field: np.ndarray, splines: np.ndarray, form: int) -> np.ndarray:
        """(v, weight): K(t) c is this times the weights of so many `COMBINATIONS`."""
        elements = self._elements
        derivatives = elements.derivatives
        c = field.reshape(derivatives[0].shape[1], -1)

        def of_term(parts: list) -> np.ndarray:
            fields = ((derivatives[i] @ c @ derivatives[j].T, of_v) for of_v, (i, j) in parts)
            return np.sum([elements.integrals(*part, [splines] * 2) for part in fields], axis=0)

        return np.hstack(
            [
                sum(
                    times * of_term(parts) for times, parts in zip(row, TERMS, strict=True) if times
                )
                for row in COMBINATIONS[:form]
            ]
        )

    def improved(
        self, last: Equation, size: int, refines: bool, choices: Sequence[_Choice]
    ) -> Iterator[Equation]:
        inverse = np.linalg.inv(last.matrix(self._elements))
        solved = self._loads @ inverse.T
        predicted = solved @ self._reading.T
        fields = solved if refines else self._fields
        targets = 2 * predicted - self._u if refines else predicted
        splines = _splines(size)(self._elements.rule[0])
        to_readings = self._reading @ inverse
        richest = max(choices)[0]
        gram = np.zeros((richest * size**2,) * 2)
        moments = np.zeros(len(gram))
        for field, target in zip(fields, targets, strict=True):
            design = to_readings @ self._design(field, splines, richest)
            gram += design.T @ design
            moments += target @ design
        scales = gram.diagonal().reshape(richest, -1).mean(1)
        penalty = np.kron(np.diag(scales), _roughness(size, 3) + 1e-5 * np.eye(size**2))
        for form, smoothing in choices:
            free = slice(form * size**2)
            found = np.linalg.solve((gram + smoothing * penalty)[free, free], moments[free])
            weights = np.tensordot(COMBINATIONS[:form].T, found.reshape(form, size, size), 1)
            yield last.towards(weights)


def _roughness(size: int, order: int) -> np.ndarray:
    """The squares of the weights' differences, along both axes."""
    same = np.eye(size)
    differences = np.diff(same, order, axis=0)
    return np.kron(differences.T @ differences, same) + np.kron(same, differences.T @ differences)


class _Trial(NamedTuple):
    score: float
    equation: Equation
    elements: _Elements
    choice: _Choice


def fit_equation(pairs: Pairs, geometry: Geometry, refines: bool) -> Equation:
    is_held_out = np.arange(len(pairs.f)) % 5 == 0
    fitted, held_out = pairs.of(~is_held_out), pairs.of(is_held_out)

    def missed(equation: Equation, some: Pairs, elements: _Elements) -> float:
        predicted = equation.predict(some.f, geometry, elements.size + FINER)
        return float(np.linalg.norm(predicted - flat(some.u)))

    def best_from(start: Equation, of_u: int, size: int) -> _Trial:
        elements = _Elements(of_u, start.is_held)
        regression = _Regression(fitted, geometry, elements)
        forms = [form for form in FORMS if form * size**2 <= MOST_WEIGHTS]
        choices = list(product(forms, SMOOTHINGS))
        trials: list[_Trial] = []
        for round_ in range(ROUNDS):
            has_a_start = round_ > 0 or size > SIZES[0][1]  # which Gauss-Newton needs
            found = regression.improved(start, size, refines and has_a_start, choices)
            for equation, choice in zip(found, choices, strict=True):
                score = missed(equation, held_out, elements) * FREEDOM ** choice[0]
                trials.append(_Trial(score, equation, elements, choice))
            leader = min(trials, key=attrgetter("score"))
            start = leader.equation
            choices = [choice for choice in choices if choice[0] == leader.choice[0]]
        return leader

    # With insulated walls, Laplace's equation alone has no solution.
    starts = Equation(LAPLACE, True), Equation(LAPLACE + np.eye(6)[5, :, None, None], False)
    best = min((best_from(start, *SIZES[0]) for start in starts), key=attrgetter("score"))
    for sizes in SIZES[1:]:
        best = min(best, best_from(best.equation, *sizes), key=attrgetter("score"))
    regression = _Regression(pairs, geometry, best.elements)
    size = best.equation.weights.shape[1]
    (from_all,) = regression.improved(best.equation, size, refines, [best.choice])
    return min(from_all, best.equation, key=lambda found: missed(found, pairs, best.elements))
