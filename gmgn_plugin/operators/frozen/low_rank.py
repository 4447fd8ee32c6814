"""The terms of low rank beside a sum, as plain tables:

u = A f + ([1, g, f M] C) F + s H_0 g
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.familiarity import UnfamiliarSourceWarning, listed
from gmgn_plugin.fields import apply_in_kind, as_tensor
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.tensor_parts import product
from gmgn_problems.boundary_data import shape_of_g
from gmgn_problems.errors import InputError

UNFAMILIAR_SHARE = 0.1  # of g, outside the directions that it had in training
SAME_SOURCE = 1e-2  # leaves room for interpolating it to another mesh


class LowRank(NamedTuple):
    """C and s have one row, or one for each sample. g is flat: one channel after the other."""

    moments: Tensor  # M: (in and point, mode)
    mixing: Tensor  # C: (row, 1 + value of g + mode, field)
    fields: Tensor  # F: (field, out and point)
    strengths: Tensor  # s: (row, out, channel of g)
    near_walls: Tensor | None  # H_0: (point, boundary point)
    familiar: Tensor  # (value of g, direction): orthonormal, those that g had in training
    fixed_source: Tensor | None  # (point, in): f, if it never varied; NaN outside the domain

    @property
    def g_shape(self) -> tuple[int, ...]:
        channels = self.strengths.shape[2]
        return shape_of_g(channels, len(self.familiar) // channels)

    def response(self, f: Tensor, g: Tensor, offset: bool = True) -> Tensor:
        """(batch, out and point)."""
        constant = g.new_full((g.shape[0], 1), offset)
        inputs = torch.cat([constant, g, product(f.flatten(1), self.moments)], dim=1)
        u = product(product(inputs[:, None], self.mixing)[:, 0], self.fields)
        if self.near_walls is None:
            return u
        by_channel = g.unflatten(1, (self.strengths.shape[2], -1))
        return u + product(self.strengths, product(by_channel, self.near_walls.T)).flatten(1)

    def of_source(self, f: Tensor, transpose: bool) -> Tensor:
        """The part that is linear in f, or its plain transpose, for one row of C."""
        factors = [self.moments, self.mixing[0, 1 + len(self.familiar) :], self.fields]
        if transpose:
            factors = [factor.T for factor in reversed(factors)]
        values = f.flatten(1)
        for factor in factors:
            values = product(values, factor)
        return values

    def check(self, f: Tensor | None, g: Tensor) -> None:
        """Refuse an f, and warn of a g, whose response training did not determine."""
        if not is_eager(g) or (f is not None and not is_eager(f)):
            return
        if self.fixed_source is not None and f is not None and len(f):
            change = (f.detach().flatten(2) - self.fixed_source.T).nan_to_num()
            allowed = SAME_SOURCE * self.fixed_source.nan_to_num().norm()
            if change.flatten(1).norm(dim=1).max() > allowed:
                raise InputError(
                    "f never varied in training, so the response to another f is unknown. Leave "
                    "f out, or train on varied sources."
                )
        if message := boundary_warning(self.familiar, g):
            warnings.warn(message, UnfamiliarSourceWarning, stacklevel=2)


def boundary_warning(familiar: Tensor, g: Tensor) -> str | None:
    if familiar.shape[1] == len(familiar):
        return None
    g = g.detach().to(familiar.device)
    beyond = g - product(product(g, familiar), familiar.mH)
    found = (beyond.norm(dim=1) > UNFAMILIAR_SHARE * g.norm(dim=1)).nonzero()[:, 0]
    if not len(found):
        return None
    return (
        f"g of {listed(found.cpu().numpy())} has a shape that no training sample had, so u may be "
        "wrong. Add boundary data like it to the training data."
    )


def checked_boundary_data(
    g: Any, shape: tuple[int, ...], f: Tensor | None, device: torch.device
) -> Tensor:
    """(batch, value), from what a user gave: that `shape` for each sample, or one for all."""
    if not shape[-1]:
        if g is not None:
            raise InputError("This model was trained without boundary data. Leave g out.")
        return torch.zeros(1 if f is None else f.shape[0], 0, device=device)
    sizes = ", ".join(map(str, shape))
    if g is None:
        raise InputError(
            f"This model takes boundary data. Give g, shaped (batch, {sizes}), or zeros for none."
        )
    given = as_tensor(g).to(device)
    rows = given[None] if given.ndim <= len(shape) else given
    batch = (rows if f is None else f).shape[0]
    fits = rows.shape[1:] in (shape, (1, *shape)) and rows.shape[0] in (batch, 1)
    if not fits or (is_eager(rows) and not rows.isfinite().all()):
        raise InputError(
            f"g is shaped {tuple(given.shape)}. Give finite values shaped ({batch}, {sizes}), with "
            "a column for each of the model's boundary_points."
        )
    return rows.flatten(1).expand(batch, -1)


def respond_in_kind(
    respond: Callable[[Tensor | None, Any], Tensor], f: Any, g: Any, device: torch.device
) -> Any:
    """u is an array or a tensor as f is, or as g is where there is no f."""
    if f is not None:
        return apply_in_kind(lambda f: respond(f, g), f, device)
    if g is None:
        raise InputError("Give f, shaped (batch, channels, *grid), or the boundary data g.")
    return apply_in_kind(lambda g: respond(None, g), g, device)
