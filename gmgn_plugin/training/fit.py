"""One model being fitted: all that a stage may see, and all that it must save to be resumed.

The test split and the exact kernel are not here, so no stage can use them.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from gmgn_plugin.kernels import kernel_class
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.module import plain
from gmgn_plugin.training.optimisation import Optimisation
from gmgn_plugin.training.system.reduction import Reduction
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry

if TYPE_CHECKING:
    from gmgn_plugin.config.settings import Settings
    from gmgn_plugin.training.stages.base import Stage

# What the recipe chose where the settings left it open: options of the model or of its network.
Choices = dict[str, Any]
# Plain values and tensors only.
State = dict[str, Any]

_MODEL_CHOICES = ("self_term", "quadrature", "levels", "correction_range", "order")
_OF_A_NETWORK = ("width", "depth", "activation", "compiled")


def _idle_options(network: dict[str, Any]) -> list[str]:
    """The settings that ask nothing of the kernel, and that it would refuse."""
    if not network["kernel"]:
        return []
    kind = kernel_class(network["kernel"])
    idle = [] if kind.has_network else list(_OF_A_NETWORK)
    if not network["symmetric"] and "symmetric" not in kind.default_options():
        idle.append("symmetric")
    return idle


@dataclass(frozen=True)
class Task:
    pairs: Pairs
    geometry: Geometry
    settings: "Settings"
    device: torch.device
    steps: int
    with_offset: bool = True
    # Whether the model is in double precision although its network trains in single.
    in_double: bool = False
    wavenumber: float = 0.0
    # Where `pairs` came from, if the data are complex or have g or mu.
    reduction: Reduction | None = None

    @property
    def has_kernel(self) -> bool:
        """Whether there is a G to learn, and not only the response to boundary data."""
        return self.reduction is None or self.reduction.has_kernel

    def groups(self) -> list[tuple[Pairs, slice]]:
        """Pairs with the input channels that only they have, as at each value of a parameter."""
        count = len(self.reduction.basis.nodes) if self.reduction else 0
        if count < 2:
            return [(self.pairs, slice(None))]
        f, width = self.pairs.f, self.pairs.f.shape[1] // count
        owners = np.abs(f).reshape(len(f), count, -1).max(2).argmax(1)
        return [
            (Pairs(*(part[owners == k] for part in self.pairs)), slice(k * width, (k + 1) * width))
            for k in range(count)
        ]

    def build_model(self, choices: Choices) -> GreenModel:
        arguments = asdict(self.settings.model)
        for name, value in choices.items():
            (arguments if name in _MODEL_CHOICES else arguments["network"])[name] = value
        arguments["network"] |= dict.fromkeys(_idle_options(arguments["network"]))
        arguments = {name: value for name, value in arguments.items() if value is not None}
        if self.in_double:
            arguments["precision"] = "float64"
        model_class = GreenLearning if "augmented" in arguments else GreenMGNet
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.settings.seed)
            model = model_class(
                in_channels=self.pairs.f.shape[1],
                out_channels=self.pairs.u.shape[1],
                **self.geometry.as_arguments(),
                **arguments,
            )
        if self.in_double:
            model.network.float()
        return model.to(self.device)


class Observer:
    """Hears of a fit's progress. This one ignores it."""

    def announce(self, activity: str) -> None:
        pass

    def stepped(self, loss: float) -> None:
        pass

    def may_save(self, now: bool = False) -> None:
        """The state is consistent: a run that resumes from it ends as this one will."""


class Fit:
    def __init__(
        self, task: Task, observer: Observer | None = None, state: State | None = None
    ) -> None:
        self.task, self.observer = task, observer or Observer()
        state = dict(state or {})
        self.done: list[str] = state.pop("done", [])
        self.losses: list[float] = state.pop("losses", [])
        self.choices: Choices = state.pop("choices", {})
        self.notes: State = state.pop("notes", {})  # for the stages' own use
        # The model, the optimiser and a trial stay here until a stage first needs them.
        self._saved = state
        self._model: GreenModel | None = None
        self._optimisation: Optimisation | None = None
        self._trial: Fit | None = None

    def run(self, stages: Sequence["Stage"]) -> None:
        for stage in stages:
            if stage.name not in self.done:
                stage.run(self)
                self.done.append(stage.name)

    @property
    def model(self) -> GreenModel:
        """Built from `choices` on first use."""
        if self._model is None:
            model = self._model = self.task.build_model(self.choices)
            self._restore("weights", model.load_state_dict)
            if trust := self._saved.pop("trust", None):
                model.trust = Trust.from_plain(trust)
            if isinstance(model, GreenMGNet):
                self._restore("sum", lambda setting: model.use_sum(*setting))
                self._restore("tolerance", model.use_tolerance)
        return self._model

    def optimisation(self, build: Callable[["Fit"], Optimisation]) -> Optimisation:
        """The one that an earlier stage began, or else a new one."""
        if self._optimisation is None:
            self._optimisation = build(self)
            self._restore("optimizer", self._optimisation.optimizer.load_state_dict)
        return self._optimisation

    def trial(self, task: Task, choices: Choices, stages: Sequence["Stage"]) -> "Fit":
        """Run another fit, whose progress is saved with this one's."""
        trial = self._trial = Fit(task, self.observer, self._saved.pop("trial", None))
        trial.choices = choices
        trial.run(stages)
        self._trial = None
        return trial

    def state(self) -> State:
        state = self._saved | {
            "done": self.done,
            "losses": self.losses,
            "choices": self.choices,
            "notes": self.notes,
        }
        if self._model is not None:
            state["weights"] = self._model.state_dict()
            state["trust"] = self._model.trust and plain(self._model.trust.as_plain())
            state["sum"] = self._model.integral.sum.settings[:2]
            state["tolerance"] = self._model.integral.tolerance
        if self._optimisation is not None:
            state["optimizer"] = self._optimisation.optimizer.state_dict()
        if self._trial is not None:
            state["trial"] = self._trial.state()
        return state

    def _restore(self, part: str, load: Callable[[Any], object]) -> None:
        if part not in self._saved:
            return
        try:
            load(self._saved.pop(part))
        except (KeyError, RuntimeError, ValueError) as error:
            raise InputError(
                "The checkpoint does not fit this run. Start again with --force."
            ) from error
