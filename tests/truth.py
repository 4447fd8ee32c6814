"""Independent answers, written without the library."""

from functools import reduce

import numpy as np
import torch


def relative(value, truth):
    value, truth = (torch.as_tensor(v).detach().double() for v in (value, truth))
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
