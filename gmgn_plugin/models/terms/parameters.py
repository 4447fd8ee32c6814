"""Functions w_b(mu) that combine a few kernels into a family: G(mu) = sum_b w_b(mu) G_b.

Each is a combination of monomials and of |mu - node|^5, with mu scaled to [-1, 1].
"""

import dataclasses
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_problems.errors import InputError

HIGHEST_DEGREE = 16
ROUNDING = 1e-6  # of mu, as in a file of single precision


@dataclass(frozen=True)
class ParameterBasis:
    bounds: np.ndarray  # (parameter, 2): the trained range
    nodes: np.ndarray  # (node, parameter), in the user's units; none for plain polynomials
    exponents: np.ndarray  # (monomial, parameter)
    matrix: np.ndarray  # (node and monomial, function)

    @classmethod
    def constant(cls) -> "ParameterBasis":
        """For a system with no parameter."""
        return cls(np.zeros((0, 2)), np.zeros((0, 0)), np.zeros((1, 0)), np.ones((1, 1)))

    @classmethod
    def through(cls, values: np.ndarray, degree: int = 2) -> "ParameterBasis":
        """A spline, whose w_b is 1 at values[b] and 0 at the others. It is exact to `degree`."""
        exponents = _independent_monomials(values, degree, len(values))
        raw = cls(_range(values), values, exponents, np.eye(len(values) + len(exponents)))
        at_nodes = raw(torch.tensor(values)).numpy()
        side_conditions = np.pad(at_nodes[:, len(values) :].T, [(0, 0), (0, len(exponents))])
        inverse = np.linalg.pinv(np.vstack([at_nodes, side_conditions]), rcond=1e-14)
        return dataclasses.replace(raw, matrix=inverse[:, : len(values)])

    @classmethod
    def polynomials(cls, mu: np.ndarray, count: int) -> "ParameterBasis":
        """The lowest, orthonormal over the samples' mu. So they grow where there is no sample."""
        exponents = _independent_monomials(mu, HIGHEST_DEGREE, count)
        raw = cls(_range(mu), mu[:0], exponents, np.eye(len(exponents)))
        triangle = np.linalg.qr(raw(torch.tensor(mu)).numpy() / len(mu) ** 0.5, mode="r")
        return dataclasses.replace(raw, matrix=np.linalg.inv(triangle))

    @classmethod
    def from_plain(cls, stored: dict[str, Any]) -> "ParameterBasis":
        if not stored["bounds"]:
            return cls.constant()
        arrays = {name: np.array(values, float) for name, values in stored.items()}
        return cls(**arrays | {"nodes": arrays["nodes"].reshape(-1, len(stored["bounds"]))})

    @property
    def count(self) -> int:
        return self.matrix.shape[1]

    @property
    def parameters(self) -> int:
        return len(self.bounds)

    def __call__(self, mu: Tensor) -> Tensor:
        """From (batch, parameter) to (batch, function), in double precision."""
        if not self.parameters:
            return mu.new_ones(len(mu), 1)
        middle = mu.new_tensor(self.bounds.mean(1))
        half = np.ptp(self.bounds, axis=1) / 2
        scale = mu.new_tensor(np.where(half > 0, half, 1))
        offsets = (mu[:, None] - mu.new_tensor(self.nodes)) / scale
        monomials = (((mu - middle) / scale)[:, None] ** mu.new_tensor(self.exponents)).prod(2)
        terms = torch.cat([offsets.square().sum(2) ** 2.5, monomials], dim=1)
        return terms @ mu.new_tensor(self.matrix)

    def cruder(self, mu: Tensor) -> Tensor:
        """Shepard's interpolation: it agrees with the basis at its nodes, and is of low order."""
        scale = mu.new_tensor(self.bounds[:, 1] - self.bounds[:, 0]).clamp(min=1e-300)
        squared = ((mu[:, None] - mu.new_tensor(self.nodes)) / scale).square().sum(2)
        return torch.softmax(-squared.clamp(min=1e-200).log(), dim=1)

    def checked(self, mu: Any, batch: int, device: torch.device) -> Tensor:
        """(1 or batch, parameter), from what a user gave: one value, or one for each sample."""
        if not self.parameters:
            if mu is not None:
                raise InputError("This model was trained without a parameter. Leave mu out.")
            return torch.zeros(1, 0, dtype=torch.float64, device=device)
        if mu is None:
            raise InputError(f"This model is a family. Give mu, within {self.describe()}.")
        given = mu if isinstance(mu, Tensor) else torch.tensor(np.array(mu))
        allowed = [(self.parameters,), (1, self.parameters), (batch, self.parameters)]
        allowed += [(), (batch,)] if self.parameters == 1 else []
        if given.shape not in allowed or given.is_complex() or not given.isfinite().all():
            each = f", or a row of them for each of the {batch} samples" if batch > 1 else ""
            raise InputError(
                f"mu is shaped {tuple(given.shape)}. Give {self.parameters} finite real "
                f"number(s){each}."
            )
        values = given.to(device, torch.float64).reshape(-1, self.parameters)
        if message := self.warning(values.detach().cpu().numpy()):
            warnings.warn(message, UnfamiliarSourceWarning, stacklevel=3)
        return values

    def warning(self, mu: np.ndarray) -> str | None:
        slack = ROUNDING * np.abs(self.bounds).max(1, initial=0)
        outside = ((mu < self.bounds[:, 0] - slack) | (mu > self.bounds[:, 1] + slack)).any(1)
        if not outside.any():
            return None
        return (
            f"mu = {in_words(mu[outside][0])} is outside the trained range, {self.describe()}, so "
            "G is extrapolated and may be wrong. Add samples there."
        )

    def describe(self) -> str:
        return " x ".join(f"[{low:g}, {high:g}]" for low, high in self.bounds)


def in_words(mu: np.ndarray) -> str:
    numbers = ", ".join(f"{value:.4g}" for value in mu)
    return numbers if len(mu) == 1 else f"({numbers})"


def _range(mu: np.ndarray) -> np.ndarray:
    return np.stack([mu.min(0), mu.max(0)], axis=1)


def _independent_monomials(mu: np.ndarray, degree: int, most: int) -> np.ndarray:
    """The exponents of the lowest monomials that these values can tell apart."""
    half = np.ptp(mu, axis=0) / 2
    unit = (mu - _range(mu).mean(1)) / np.where(half > 0, half, 1)
    kept: list[tuple[int, ...]] = []
    for total in range(degree + 1):
        for exponent in product(range(total + 1), repeat=mu.shape[1]):
            if sum(exponent) == total and len(kept) < most:
                columns = (unit[:, None] ** np.array([*kept, exponent])).prod(2)
                if np.linalg.matrix_rank(columns, rtol=1e-9) > len(kept):
                    kept.append(exponent)
        if len(kept) == most:
            break
    return np.array(kept, float)
