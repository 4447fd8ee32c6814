"""Bounded minimisation over named arrays, with torch's gradient."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

Values = dict[str, Any]  # numbers or nested lists
Bounds = Mapping[str, tuple[Any, Any]]
# Of the costs, which are -2 ln p: a step that gains less than this share ends the search.
PROGRESS = 1e-5
STEPS_ACROSS = 10
INDEFINITE = 1e12  # the cost where rounding has spoilt a covariance, so that the search turns back


def as_tensors(values: Values) -> dict[str, Tensor]:
    return {name: torch.tensor(value, dtype=torch.float64) for name, value in values.items()}


def minimised(
    cost: Callable[[dict[str, Tensor]], Tensor], start: Values, bounds: Bounds, evaluations: int
) -> tuple[Values, float]:
    """The best values, and their cost. Those without bounds stay as they are."""
    fixed = as_tensors(start)
    free = [name for name in start if name in bounds]
    sizes = [fixed[name].numel() for name in free]

    def unpacked(flat: Tensor) -> dict[str, Tensor]:
        parts = zip(free, flat.split(sizes), strict=True)
        return fixed | {name: part.view(fixed[name].shape) for name, part in parts}

    def packed(values: Mapping[str, Any]) -> np.ndarray:
        return np.concatenate([np.broadcast_to(values[n], fixed[n].shape).ravel() for n in free])

    @torch.enable_grad()
    def with_gradient(flat: np.ndarray) -> tuple[float, np.ndarray]:
        point = torch.tensor(flat, requires_grad=True)
        try:
            value = cost(unpacked(point * torch.tensor(units)))
        except torch.linalg.LinAlgError:
            return INDEFINITE, np.zeros_like(flat)
        return value.item(), torch.autograd.grad(value, point)[0].nan_to_num().numpy()

    low, high = (packed({name: bounds[name][end] for name in free}) for end in (0, 1))
    # The cost is the steeper in a value, the narrower its bounds.
    units = np.where(high > low, np.minimum((high - low) / STEPS_ACROSS, 1), 1)
    found = minimize(
        with_gradient,
        packed(start).clip(low, high) / units,
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([low, high]) / units[:, None],
        options={"maxfun": evaluations, "maxcor": 40, "ftol": PROGRESS},
    )
    best = unpacked(torch.tensor(found.x * units))
    return {name: value.tolist() for name, value in best.items()}, float(found.fun)
