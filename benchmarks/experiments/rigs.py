"""Systems on a fine grid of the unit box, and rigs that load and read them at some of the nodes.

None uses the library's own solvers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import splu

from gmgn_problems import from_arrays

NODES = {1: 1537, 2: 97}  # by dimension
Response = Callable[[np.ndarray], np.ndarray]  # from densities (sample, node) to u


@cache
def nodes(dim: int) -> np.ndarray:
    return np.indices([NODES[dim]] * dim).reshape(dim, -1).T / (NODES[dim] - 1)


def volumes(dim: int) -> np.ndarray:
    return np.where(nodes(dim) % 1 == 0, 0.5, 1).prod(1) / (NODES[dim] - 1) ** dim


def diffusion(
    dim: int, conductivity: list[Any], loss: Any = 0, drift: float = 0, held: bool = True
) -> Response:
    """Finite volumes for -div(a grad u) + drift du/dx1 + loss u = f, with a for each axis."""
    n = NODES[dim]
    weights = volumes(dim)
    matrix = sparse.diags_array(weights * loss)
    step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    for axis, values in enumerate(conductivity):
        factors = [step if k == axis else sparse.eye_array(n) for k in range(dim)]
        slope = sparse.csr_array(factors[0] if dim == 1 else sparse.kron(*factors))
        middles = abs(slope) @ nodes(dim) / 2
        faces = np.where(middles % 1 == 0, 0.5, 1).prod(1) / (n - 1) ** (dim - 1)
        on_faces = abs(slope) @ (values * np.ones(n**dim)) / 2
        matrix = matrix + slope.T @ sparse.diags_array(faces * on_faces * (n - 1)) @ slope
        if axis == 0:
            matrix = matrix + drift / 2 * abs(slope).T @ sparse.diags_array(faces) @ slope
    is_free = ~(held & (nodes(dim) % 1 == 0).any(1))
    solver = splu(sparse.csc_array(sparse.csr_array(matrix)[is_free][:, is_free]))

    def respond(f: np.ndarray) -> np.ndarray:
        u = np.zeros_like(f)
        u[:, is_free] = solver.solve((f * weights).T[is_free]).T
        return u

    return respond


def _on_a_line(kernel: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Response:
    x = nodes(1)
    return lambda f: f @ (kernel(x, x.T) * volumes(1)).T


def _tapered_beam() -> Response:
    x = nodes(1)
    arms = (x - x.T).clip(min=0)
    return _on_a_line(lambda *_: arms * (volumes(1) / (1.2 - x.T) ** 2) @ arms.T)


def _in_series(first: Response, stiffness: Any, second: Response) -> Response:
    return lambda f: second(first(f) / stiffness)


def _of_distance(profile: Callable[[np.ndarray], np.ndarray]) -> Response:
    """On the plane. At 0.284 of a cell, 1/r has its mean over the cell."""
    offsets = np.indices([2 * NODES[2] - 1] * 2) - NODES[2] + 1
    kernel = profile(np.hypot(*offsets).clip(min=0.284) / (NODES[2] - 1))

    def respond(f: np.ndarray) -> np.ndarray:
        forces = (f * volumes(2)).reshape(-1, NODES[2], NODES[2])
        return np.array([signal.fftconvolve(one, kernel, "same").ravel() for one in forces])

    return respond


@cache
def system(name: str) -> tuple[int, Response]:
    t = nodes(1)[:, 0]
    x, y = nodes(2).T
    lines: dict[str, Callable[[], Response]] = {
        "cable": lambda: diffusion(1, [1 + t], 30 * (1 + np.sin(5 * t))),
        "beam": _tapered_beam,
        "channel": lambda: diffusion(1, [1], 2, drift=9),
        "joint": lambda: diffusion(1, [np.where(t < 0.37, 1, 6)]),
        "duct": lambda: diffusion(1, [1], -(20.4**2) * (1 + 0.2 * t), held=False),
        "blur": lambda: _on_a_line(lambda x, y: np.exp(-(((x - y) / (0.06 + 0.05 * y)) ** 2))),
        "delay": lambda: _on_a_line(lambda x, y: (x - y > 0.3) * np.exp(-4 * np.abs(x - y))),
        "fin": lambda: diffusion(1, [np.exp(-1.5 * t)], 9 + 6 * t, held=False),
        "rail": lambda: _in_series(diffusion(1, [1], 25), 1 + t**2, diffusion(1, [1], 4)),
        "pipe": lambda: diffusion(1, [1 + 0.5 * np.cos(4 * t)], 5 * t, drift=-12),
        "wall": lambda: diffusion(1, [np.where(np.abs(t - 0.55) < 0.14, 0.3, 1)]),
        "horn": lambda: diffusion(1, [1 + t], -(17.3**2)),
        "lens": lambda: _on_a_line(lambda x, y: (1 + x) / (1 + ((x - y) / 0.09) ** 2)),
        "echo": lambda: _on_a_line(
            lambda x, y: np.exp(-6 * np.abs(x - y)) + 0.5 * np.exp(-25 * np.abs(x + y - 1))
        ),
    }
    planes: dict[str, Callable[[], Response]] = {
        "fabric": lambda: diffusion(2, [3 + x, 1 + y**2]),
        "foil": lambda: diffusion(2, [1, 1], 12 + 8 * np.sin(3 * x + y), held=False),
        "inclusion": lambda: diffusion(2, [1 + 9 * (np.hypot(x - 0.6, y - 0.4) < 0.17)] * 2),
        "room": lambda: diffusion(2, [1, 1], -(7.9**2), held=False),
        "aquifer": lambda: diffusion(2, [np.exp(np.sin(4 * x) * np.cos(3 * y))] * 2, drift=7),
        "contact": lambda: _of_distance(lambda r: (1 + 2 * np.exp(-r / 0.2)) / r),
        "plate": lambda: _in_series(diffusion(2, [1, 1]), 1 + 0.5 * x * y, diffusion(2, [1, 1])),
        "wafer": lambda: diffusion(2, [1 + 0.6 * x * y] * 2, 20),
        "laminate": lambda: diffusion(2, [np.where(y < 0.42, 4, 1)] * 2),
        "reservoir": lambda: diffusion(2, [np.exp(np.cos(2 * x + 3 * y) / 2)] * 2, 6, held=False),
        "drum": lambda: diffusion(2, [1, 1], -(8.2**2) * (1 + 0.1 * y)),
        "river": lambda: diffusion(2, [1.5, 1], 4 + 4 * y, drift=-6),
        "floor": lambda: _in_series(diffusion(2, [1, 1], 15), 2 - y, diffusion(2, [1, 1], 5)),
        "halo": lambda: _of_distance(lambda r: np.exp(-((r / 0.12) ** 2)) + 0.3 * np.exp(-r / 0.4)),
    }
    return 1 + (name in planes), (lines | planes)[name]()


class Experiment(NamedTuple):
    data: xr.DataTree
    # Nodes between which G is compared with the truth.
    rows: np.ndarray
    columns: np.ndarray


def green(name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(row, column)."""
    dim, respond = system(name)
    return respond((np.arange(len(nodes(dim))) == columns[:, None]) / volumes(dim))[:, rows].T


def inner_nodes(rng: np.random.Generator, dim: int, count: int, below: float = 0.96) -> np.ndarray:
    is_inner = (np.abs(nodes(dim) - 0.5) < 0.46).all(1) & (nodes(dim)[:, 0] < below)
    return rng.choice(np.flatnonzero(is_inner), count, replace=False)


def noisy(rng: np.random.Generator, u: np.ndarray, noise: float) -> np.ndarray:
    return u + noise * np.sqrt(np.mean(u**2)) * rng.standard_normal(u.shape)


@dataclass(frozen=True)
class Taps:
    """A matrix between scattered points."""

    sensors: int
    taps: int
    noise: float = 0.01
    missing: float = 0.0
    below: float = 0.96  # no tap has a larger first coordinate
    gains: float = 0.0  # the spread of the sensors' calibration
    swapped: bool = False  # whether two sensors' cables are

    def __call__(self, name: str, rng: np.random.Generator) -> Experiment:
        dim = system(name)[0]
        rows = inner_nodes(rng, dim, self.sensors)
        columns = inner_nodes(rng, dim, self.taps, self.below)
        matrix = noisy(rng, green(name, rows, columns), self.noise)
        matrix *= 1 + self.gains * rng.standard_normal((self.sensors, 1))
        matrix[rng.random(matrix.shape) < self.missing] = np.nan
        if self.swapped:
            matrix[[0, 1]] = matrix[[1, 0]]
        data = from_arrays(matrix=matrix, x=nodes(dim)[rows], y=nodes(dim)[columns], domain=[0, 1])
        return Experiment(data, *np.split(inner_nodes(rng, dim, 120), 2))


@dataclass(frozen=True)
class Fields:
    """Loads on a coarser grid, read there or at scattered sensors."""

    points: int  # per axis
    samples: int
    noise: float = 0.0
    loads: str = "smooth"  # or "blocks", "moved", "half" or "base"
    sensors: int = 0
    offset: float = 0.0  # over the RMS of u
    saturation: float = 0.0
    flipped: bool = False  # whether one sample's response has the wrong sign

    def _sources(self, rng: np.random.Generator, dim: int, stride: int) -> np.ndarray:
        """(sample, *fine grid)."""
        shape = self.samples, *[NODES[dim]] * dim
        if self.loads == "moved":
            centres = rng.uniform(0.1, 0.9, (self.samples, 1, dim))
            return np.exp(-np.square((nodes(dim) - centres) / 0.035).sum(2)).reshape(shape)
        if self.loads == "blocks":
            coarse = rng.random((self.samples, *[self.points] * dim))
            blocks = ndimage.maximum_filter(coarse * (coarse > 0.97), (1, *[4] * dim))
            for axis in range(1, dim + 1):  # a node on a cell's face has the mean of both sides
                sides = [(np.arange(NODES[dim]) + stride // 2 - k) // stride for k in (0, 1)]
                blocks = sum(blocks.take(side, axis) for side in sides) / 2
            return blocks
        widths = (0, *[1.7 * stride] * dim)
        f = ndimage.gaussian_filter(rng.standard_normal(shape), widths, truncate=6)
        first = nodes(dim)[:, 0].reshape(shape[1:])
        if self.loads == "half":
            return f * np.sin(2 * np.pi * first.clip(max=0.5)) ** 4
        return 1 + 0.002 * f / f.std() if self.loads == "base" else f

    def __call__(self, name: str, rng: np.random.Generator) -> Experiment:
        dim, respond = system(name)
        stride = (NODES[dim] - 1) // (self.points - 1)
        on_grid = np.flatnonzero(((nodes(dim) * (NODES[dim] - 1)).round() % stride == 0).all(1))
        fine = self._sources(rng, dim, stride).reshape(self.samples, -1)
        rows = inner_nodes(rng, dim, self.sensors) if self.sensors else on_grid
        u = respond(fine)[:, rows]
        size = np.sqrt(np.mean(u**2))
        u = noisy(rng, u / (1 + self.saturation * np.abs(u) / size), self.noise)
        u += self.offset * size * (1 + nodes(dim)[rows, 0])
        u[3] *= -1 if self.flipped else 1
        axes = [np.linspace(0, 1, self.points)] * dim
        f = fine[:, on_grid].reshape(self.samples, *[self.points] * dim)
        x = nodes(dim)[rows] if self.sensors else axes
        data = from_arrays(f, u if self.sensors else u.reshape(f.shape), x=x, y=axes, test=0)
        return Experiment(data, *(rng.permutation(some)[:100] for some in (rows, on_grid)))
