"""Adam and SOAP on all the weights as one vector, in a few operators that never wait for the host.

Adam's direction is m / sqrt(v), with running means m of the gradient and v of its square. SOAP
(Vyas et al., 2024) takes that ratio in the eigenvectors L and R of the running means of G G^T and
G^T G, for each matrix of gradients G:

    L ((L^T m R) / sqrt(v)) R^T,        v = mean of (L^T G R)^2.

Libraries go through the matrices one by one and count the steps on the host, which no CUDA graph
can hold. Here they are padded into one batch.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

EPSILON = 1e-8
RENEWAL_STEPS = 10  # between SOAP's renewals of its eigenvectors


class Adam:
    def __init__(self, parameters: Sequence[Tensor], betas: Sequence[float] = (0.9, 0.999)) -> None:
        self.betas = betas
        self.steps = 0
        self._shapes = [parameter.shape for parameter in parameters]
        zeros = self._laid_out([torch.zeros_like(parameter) for parameter in parameters])
        # Only ever changed in place, as a graph remembers where they are.
        self.tensors = {"mean": zeros, "power": zeros.clone()}

    def _laid_out(self, parts: Sequence[Tensor]) -> Tensor:
        """From a tensor for each parameter, to the shape of the running means."""
        return torch.cat([part.flatten() for part in parts])

    def next_rate(self, learning_rate: float) -> float:
        """Counts a step, and gives its rate, raised as the running means start from zero."""
        self.steps += 1
        first, second = (1 - beta**self.steps for beta in self.betas)
        return learning_rate * math.sqrt(second) / first

    def direction(self, gradient: Tensor) -> Tensor:
        mean = self.tensors["mean"].lerp_(gradient, 1 - self.betas[0])
        return self._over_root_of_power(mean, gradient)

    def _over_root_of_power(self, mean: Tensor, gradient: Tensor) -> Tensor:
        power = self.tensors["power"].lerp_(gradient.square(), 1 - self.betas[1])
        return mean / (power.sqrt() + EPSILON)

    def after_a_step(self) -> None:
        """The work that no graph holds."""

    def state(self) -> dict[str, Any]:
        return {"steps": self.steps} | self.tensors

    def load(self, state: dict[str, Any]) -> None:
        if "param_groups" in state:
            state = self._from_a_library(state)
        self.steps = state["steps"]
        for name, tensor in self.tensors.items():
            tensor.copy_(state[name])

    def _from_a_library(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Runs of formats 1 and 2 have the state of torch's Adam or pytorch_optimizer's SOAP."""
        states = [saved["state"].get(k, {}) for k in range(len(self._shapes))]
        steps = max(int(state.get("step", 0)) for state in [*states, *saved["param_groups"]])
        found: dict[str, Any] = {"steps": steps}
        for name, theirs in ("mean", "exp_avg"), ("power", "exp_avg_sq"):
            parts = zip(states, self._shapes, strict=True)
            found[name] = self._laid_out([s.get(theirs, torch.zeros(shape)) for s, shape in parts])
        return found


class Soap(Adam):
    def __init__(self, parameters: Sequence[Tensor], betas: Sequence[float]) -> None:
        matrices = [_as_a_matrix(parameter) for parameter in parameters]
        self._padded = [max(sides) for sides in zip(*(m.shape for m in matrices), strict=True)]
        super().__init__(parameters, betas)
        like = self.tensors["mean"]
        is_used = self._laid_out([torch.ones(matrix.shape) for matrix in matrices])
        self._places = is_used.flatten().nonzero()[:, 0].to(like.device)
        # A vector, such as an activation's coefficients, keeps its own axes.
        self._turns = like.new_tensor([[[parameter.ndim > 1]] for parameter in parameters])
        for side, size in zip(("left", "right"), self._padded, strict=True):
            self.tensors[f"{side}_products"] = like.new_zeros(len(like), size, size)
            self.tensors[side] = torch.eye(size).repeat(len(like), 1, 1).to(like)

    def _laid_out(self, parts: Sequence[Tensor]) -> Tensor:
        batch = parts[0].new_zeros(len(parts), *self._padded)
        for padded, matrix in zip(batch, map(_as_a_matrix, parts), strict=True):
            padded[: matrix.shape[0], : matrix.shape[1]] = matrix
        return batch

    def next_rate(self, learning_rate: float) -> float:
        """The first step only shows the eigenvectors."""
        self.steps += 1
        first, second = (1 - beta ** (self.steps - 1) for beta in self.betas)
        return first and learning_rate * math.sqrt(second) / first

    def direction(self, gradient: Tensor) -> Tensor:
        mean, left, right = (self.tensors[name] for name in ("mean", "left", "right"))
        batch = mean.new_zeros(mean.numel()).index_copy(0, self._places, gradient).view_as(mean)
        mean.lerp_(batch, 1 - self.betas[0])
        turned = self._over_root_of_power(left.mT @ mean @ right, left.mT @ batch @ right)
        batch = batch * self._turns
        decay = self.betas[1]
        self.tensors["left_products"].baddbmm_(batch, batch.mT, beta=decay, alpha=1 - decay)
        self.tensors["right_products"].baddbmm_(batch.mT, batch, beta=decay, alpha=1 - decay)
        return (left @ turned @ right.mT).flatten().index_select(0, self._places)

    def after_a_step(self) -> None:
        power = self.tensors["power"]
        for axis, side in (1, "left"), (2, "right"):
            vectors, products = self.tensors[side], self.tensors[f"{side}_products"]
            if self.steps == 1:
                vectors.copy_(torch.linalg.eigh(products.nan_to_num(0, 0, 0)).eigenvectors.flip(2))
                self.tensors["mean"].zero_()
                power.zero_()
            elif self.steps % RENEWAL_STEPS == 0:  # by one round of the power method
                images = products @ vectors
                order = (vectors * images).sum(1).argsort(dim=1, descending=True, stable=True)
                power.copy_(power.gather(axis, order.unsqueeze(3 - axis).expand_as(power)))
                vectors.copy_(torch.linalg.qr(images.gather(2, order[:, None].expand_as(images))).Q)

    def _from_a_library(self, saved: dict[str, Any]) -> dict[str, Any]:
        found = super()._from_a_library(saved)
        for axis, side in enumerate(("left", "right")):
            for name, theirs in (side, "Q"), (f"{side}_products", "GG"):
                found[name] = batch = self.tensors[name].cpu().clone()
                for k, state in saved["state"].items():
                    if len(self._shapes[k]) == 2:
                        size = self._shapes[k][axis]
                        batch[k, :size, :size] = state[theirs][axis]
        return found


def _as_a_matrix(tensor: Tensor) -> Tensor:
    return torch.atleast_2d(tensor).flatten(1)
