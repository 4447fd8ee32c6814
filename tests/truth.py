"""Independent answers, written without the library."""

from functools import reduce

import numpy as np
import torch
from scipy.spatial import Delaunay


def relative(value, truth):
    value, truth = (torch.as_tensor(v).detach().to(torch.complex128) for v in (value, truth))
    assert value.shape == truth.shape
    return float((value - truth).norm() / truth.norm())


def even(shape, low=0, high=1):
    return [np.linspace(low, high, n) for n in shape]


def points(axes):
    return torch.tensor(np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)))


def weights(axes):
    per_axis = [np.trapezoid(np.eye(len(axis)), axis) for axis in axes]
    return torch.tensor(reduce(np.multiply.outer, per_axis)).flatten()


def dense_sum(kernel, f, sources, outputs=None):
    outputs = outputs or sources
    x, y = points(outputs), points(sources)
    g = kernel(x.repeat_interleave(len(y), 0), y.repeat(len(x), 1)).double()
    g = g.reshape(len(x), len(y), -1, f.shape[1])
    u = torch.einsum("xyoi,biy->box", g, f.double().flatten(2) * weights(sources))
    return u.unflatten(2, [len(axis) for axis in outputs])


def log_kernel(h):
    return lambda x, y: ((x - y).norm(dim=1) + h / 2).log()


def sine_pairs(samples, x, y=None, modes=24, seed=0):
    """Sine series f at y, and the exact solutions of -u'' = f at x, on [0, 1]."""
    k = np.pi * np.arange(1, modes + 1)[:, None]
    coefficients = np.random.default_rng(seed).standard_normal((samples, modes))
    return coefficients @ np.sin(k * (x if y is None else y)), coefficients @ (np.sin(k * x) / k**2)


def box_mesh(side, dim=2, seed=0):
    """Uneven simplices that fill the unit square or cube, with their nodes in no order."""
    rng, index = np.random.default_rng(seed), np.indices([side] * dim).reshape(dim, -1).T
    nodes = (index + rng.uniform(-0.25, 0.25, index.shape) * (index % (side - 1) > 0)) / (side - 1)
    nodes = rng.permutation(nodes)
    cells = Delaunay(nodes).simplices
    return nodes, cells[np.abs(np.linalg.det(nodes[cells[:, 1:]] - nodes[cells[:, :1]])) > 1e-12]


def on_the_walls(nodes):
    return nodes[(nodes % 1 == 0).any(1)]


def square_pairs(samples, nodes, modes=4, seed=0):
    """Sine series f, and the exact solutions of -laplace u = f on the unit square or cube."""
    dim = nodes.shape[1]
    k = np.pi * (1 + np.indices([modes] * dim).reshape(dim, -1).T)
    waves = np.sin(k[:, None] * nodes).prod(2)
    coefficients = np.random.default_rng(seed).standard_normal((samples, len(k)))
    return coefficients @ waves, coefficients / np.square(k).sum(1) @ waves


def string_pairs(x, kappa, modes=16, seed=0, complex_sources=False):
    """f, and the exact u of -u'' - kappa^2 u = f with fixed ends, with a kappa for each sample."""
    k, rng = np.pi * np.arange(1, modes + 1), np.random.default_rng(seed)
    coefficients = rng.standard_normal((len(kappa), modes))
    if complex_sources:
        coefficients = coefficients + 1j * rng.standard_normal(coefficients.shape)
    waves = np.sin(k[:, None] * x)
    return coefficients @ waves, coefficients / (k**2 - np.square(kappa)[:, None]) @ waves


def string_kernel(x, y, kappa):
    low, high = np.minimum(x, y), np.maximum(x, y)
    return np.sin(kappa * low) * np.sin(kappa * (1 - high)) / (kappa * np.sin(kappa))


def string_ends(x, kappa, g):
    """The response to the end values g (sample, 2)."""
    kappa = np.reshape(kappa, (-1, 1))
    return (g[:, :1] * np.sin(kappa * (1 - x)) + g[:, 1:] * np.sin(kappa * x)) / np.sin(kappa)


def membrane(x, y, modes=400):
    """(x, y): G of -laplace u on the unit square with zero walls, as a sine series along x1."""
    k = np.pi * np.arange(1, modes + 1)
    low, high = (end(x[:, None, 1:], y[None, :, 1:]) for end in (np.minimum, np.maximum))
    across = np.exp(k * (low - high)) * np.expm1(-2 * k * low) * np.expm1(2 * k * (high - 1))
    along = np.sin(k * x[:, None, :1]) * np.sin(k * y[None, :, :1])
    return (along * across / (-np.expm1(-2 * k) * k)).sum(2)


def with_noise(values, level, seed=0):
    size = np.sqrt(np.mean(np.abs(values) ** 2))
    return values + level * size * np.random.default_rng(seed).standard_normal(values.shape)


def kernel_between(model, x, y):
    """(x, y, out, in), less the axes of one channel."""
    x, y = (torch.tensor(np.reshape(side, (len(side), -1))) for side in (x, y))
    values = model.kernel(x.repeat_interleave(len(y), 0), y.repeat(len(x), 1)).detach()
    return values.unflatten(0, (len(x), len(y))).squeeze((2, 3)).numpy()
