"""The model: a sum of terms.

    u = integral of G(x, y; mu) f(y) dy  +  H(mu) g  +  u0(mu)

The integral is made of the source's terms (terms/sources.py), which share one network, quadrature
and sum. What depends on g, and a u0 that is complex or depends on mu, has low rank
(terms/low_rank.py). A system with memory also has modes (terms/modes.py).
`GreenMGNet`, `GreenLearning` and `GreenSystem` only construct this model.

Its state is in parts.py, its G in kernel_values.py, and its u in responses.py. Here are its files,
and what it takes from pairs in closed form.
"""

from pathlib import Path
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.models import calibration
from gmgn_plugin.models.kernel_values import KernelValues
from gmgn_plugin.models.responses import Responses
from gmgn_plugin.module import saved_arguments
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_problems.errors import InputError, log
from gmgn_problems.formats import MODEL

# A model that leaves less of u than this has been trained. No constant kernel comes so close.
TRAINED = 0.3


class GreenModel(KernelValues, Responses):
    __model_checkpoint_version__ = str(MODEL.version)
    # Each constructor's defaults are those of version 1, so old arguments need no change.
    __supported_model_checkpoint_version__ = {
        str(version): f"This model was saved in format {version}. It opens whole; saving it "
        "writes today's format."
        for version in range(1, MODEL.version)
    }

    @classmethod
    @from_the_host
    def from_arguments(cls, version: object, arguments: dict[str, Any]) -> "GreenModel":
        """As a file of that version has them. The weights are then still to be loaded."""
        with torch.random.fork_rng(devices=[]):
            return cls(**cls._backward_compat_arg_mapper(str(version), arguments))

    @from_the_host
    def load(self, file_name: Path | str, *args: Any, **kwargs: Any) -> None:
        """Become the saved model, which must be for the same points and have as many weights.

        The parameters stay the same objects, so an optimiser that holds them goes on working.
        """
        name, version, arguments = saved_arguments(file_name)
        if name != type(self).__name__:
            raise InputError(f"{file_name} holds a {name}. Open it with load_model.")
        saved = self.from_arguments(MODEL.readable(version, file_name), arguments)
        if not self.geometry.is_like(saved.geometry):
            raise InputError(
                f"{file_name} is a model of f at {saved.geometry.sources.describe()} and u at "
                f"{saved.geometry.outputs.describe()}, which is not this model's domain. Open it "
                "with load_model."
            )
        own = dict(self.network.named_parameters())
        theirs = dict(saved.network.named_parameters())
        if {k: v.shape for k, v in own.items()} != {k: v.shape for k, v in theirs.items()}:
            raise InputError(f"{file_name} has another network. Open it with load_model.")
        saved.to(self.device, self.dtype).network.to(self.network.dtype).train(self.training)
        for path, parameter in own.items():
            owner, _, leaf = path.rpartition(".")
            saved.network.get_submodule(owner).register_parameter(leaf, parameter)
        hooks = {name: value for name, value in vars(self).items() if "_hooks" in name}
        self.__dict__.update(vars(saved) | hooks | {"training": self.training})
        super().load(file_name, *args, **kwargs)

    def checked_pairs(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
        """Real pairs of the source's terms, as `calibration.checked` gives them."""
        return calibration.checked(f, u, self.geometry, self.network.channels)

    @torch.no_grad()
    @from_the_host
    def fit_scaling(self, f: ArrayLike | Tensor, u: ArrayLike | Tensor) -> None:
        """Set the gains from the pairs, so that their units do not matter.

        A model that already fits them is left as it is, as other gains would make another G.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import GreenMGNet
        >>> f = torch.randn(10, 1, 33)
        >>> model = GreenMGNet([33])
        >>> model.fit_scaling(f, 1e6 * f.cumsum(2))
        >>> model(f).abs().max().item() > 1e3
        True
        """
        f, u = self.checked_pairs(f, u)
        rows = calibration.observed_points(u, 32)
        seen = u[:, :, rows] - u[:, :, rows].nanmean(0)
        missed = self.integrate(f - f.mean(0), rows) - seen
        if self.trust or missed.square().nanmean() < TRAINED**2 * seen.square().nanmean():
            log.warning("Note: the model has been trained, so fit_scaling leaves it as it is.")
            return
        self.use_gains(*self.gains_for(f, u))

    def gains_for(self, f: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
        """From `checked_pairs`."""
        unit = torch.tensor(self.integral.quadrature.unit_density)
        return calibration.gains(f / unit.where(unit > 0, 1), u, self.geometry.sources.volumes)

    @torch.no_grad()
    def use_gains(self, gain: Tensor, local_gain: Tensor) -> None:
        self._gain.copy_(gain)
        self._local_gain.copy_(local_gain)

    @torch.no_grad()
    def scale_gains(self, factors: ArrayLike) -> None:
        """By input channel, where some are expected to matter less than others."""
        for gain in self._gain, self._local_gain:
            gain *= gain.new_tensor(factors)

    @torch.no_grad()
    @from_the_host
    def fit_offset(
        self, f: ArrayLike | Tensor, u: ArrayLike | Tensor, summed: FrozenOperator | None = None
    ) -> None:
        """After training, set `offset` to the u0 that the pairs show, or to zero if none.

        `summed` is the model's integral frozen, if the caller has that already.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import GreenMGNet
        >>> f = torch.randn(10, 1, 33)
        >>> model = GreenMGNet([33])
        >>> model.fit_offset(f, model(f).detach() + 20)
        >>> round(model.offset.mean().item(), 3)
        20.0
        """
        f, u = self.checked_pairs(f, u)
        summed = summed or self.freeze_on(self.geometry, self.integrand)
        batches = f.unflatten(2, self.geometry.sources.shape).split(64)
        predicted = torch.cat([summed(batch) for batch in batches]).flatten(2)
        offset = calibration.offset(f, u - predicted, self.geometry.outputs)
        self.offset.copy_(offset.view(self.offset.shape))
