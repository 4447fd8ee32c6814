"""Whether a system's inputs are of the kind that it was trained on."""

import warnings

import torch
from torch import Tensor

from gmgn_plugin.models.system.parameters import ParameterBasis
from gmgn_plugin.models.trust import UnfamiliarSourceWarning, listed
from gmgn_plugin.tensor_parts import product
from gmgn_problems.errors import InputError

UNFAMILIAR_SHARE = 0.1  # of g, outside the directions that it had in training
SAME_SOURCE = 1e-2  # leaves room for interpolating it to another mesh


def check_inputs(fixed: Tensor | None, familiar: Tensor, f: Tensor | None, g: Tensor) -> None:
    """`fixed` (point, in) is the only source that a model without G has seen; NaN outside."""
    if fixed is not None and f is not None and len(f):
        change = (f.detach().flatten(2).to(fixed.device) - fixed.T).nan_to_num()
        if change.flatten(1).norm(dim=1).max() > SAME_SOURCE * fixed.nan_to_num().norm():
            raise InputError(
                "f never varied in training, so the response to another f is unknown. Leave f "
                "out, or train on varied sources."
            )
    if familiar.shape[1] < len(familiar) and (message := about_g(familiar, g)):
        warnings.warn(message, UnfamiliarSourceWarning, stacklevel=2)


def about_g(familiar: Tensor, g: Tensor) -> str | None:
    g = g.detach().to(familiar.device)
    beyond = g - product(product(g, familiar), familiar.mH)
    found = (beyond.norm(dim=1) > UNFAMILIAR_SHARE * g.norm(dim=1)).nonzero()[:, 0]
    if not len(found):
        return None
    return (
        f"g of {listed(found.cpu().numpy())} has a shape that no training sample had, so u may be "
        "wrong. Add boundary data like it to the training data."
    )


def cruder_weights(basis: ParameterBasis, mu: Tensor) -> Tensor:
    """Shepard's interpolation: it agrees with the basis at its nodes, and is of low order."""
    scale = mu.new_tensor(basis.bounds[:, 1] - basis.bounds[:, 0]).clamp(min=1e-300)
    squared = ((mu[:, None] - mu.new_tensor(basis.nodes)) / scale).square().sum(2)
    return torch.softmax(-squared.clamp(min=1e-200).log(), dim=1)
