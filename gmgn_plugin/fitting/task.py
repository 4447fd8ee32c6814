"""What is to be fitted: the survey of the training pairs, and the settings."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch

from gmgn_plugin.config.compose import make_config
from gmgn_plugin.config.file import Config
from gmgn_plugin.config.settings import Settings, typed
from gmgn_plugin.devices import chosen_device
from gmgn_plugin.fitting.memory.found import Found
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.survey.survey import Survey
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.errors import InputError
from gmgn_problems.loading import as_dataset
from gmgn_problems.spaces import Geometry

# By dimension: the plan, where training.steps leaves the length open.
MOST_STEPS = {1: 2800, 2: 2400, 3: 900}
# Most of those only find G beside its source, which the pairs' own equation may show at once.
SHARE_WITH_AN_EQUATION = 0.5
STEPS_ON_FEW_READINGS = {1: 1100, 2: 500, 3: 500}  # more would mostly fit them by rote


@dataclass(frozen=True)
class Task:
    survey: Survey
    pairs: Pairs  # the survey's, or those of them that a trial may see
    config: Config
    device: torch.device
    fingerprint: str  # of the dataset
    earlier: GreenModel | None = None  # a trained model to start from
    found: Found | None = None  # the modes of records or a sweep; the pairs are what they leave

    @classmethod
    def of(cls, data: Dataset, config: Config, model: GreenModel | None = None) -> "Task":
        """`data` are `as_configured`. A `model` that exists already keeps its functions of mu."""
        training = typed(config).training
        is_guarded = training.protocol == "solved"
        found = Found.of(data) if data.memory else None
        steady = found.steady_data if found else data
        offset = False if data.memory and data.memory.is_a_sweep else training.offset
        survey = Survey.of(steady, offset, is_guarded, model and model.basis)
        device = chosen_device(training.device)
        return cls(survey, survey.pairs, config, device, data.fingerprint(), found=found)

    @cached_property
    def settings(self) -> Settings:
        return typed(self.config)

    @property
    def is_guarded(self) -> bool:
        """Whether bad readings are left out, and double precision is taken where it is needed."""
        return self.settings.training.protocol == "solved"

    @property
    def geometry(self) -> Geometry:
        return self.survey.geometry

    @property
    def is_short(self) -> bool:
        return self.settings.training.steps is None and self.survey.has_few_readings

    @property
    def steps(self) -> int:
        """Of the whole fit, the winning trial's included."""
        if self.settings.training.steps:
            return self.settings.training.steps
        if self.is_short:
            return STEPS_ON_FEW_READINGS[self.geometry.dim]
        most = MOST_STEPS[self.geometry.dim]
        network = self.settings.model.network
        may_be_singular = network.kernel == "singular" or (
            network.kernel is None and self.settings.model.augmented is None
        )
        if self.geometry.dim > 1 and may_be_singular and self.survey.medium:
            return round(SHARE_WITH_AN_EQUATION * most)
        return most

    def on(self, pairs: Pairs) -> "Task":
        return dataclasses.replace(self, pairs=pairs)


def dataset_of(data: Any, u: Any = None) -> Dataset:
    """From whatever `train` takes. A tuple is the arrays f and u."""
    dataset = as_dataset(*data) if isinstance(data, tuple) else as_dataset(data, u)
    dataset.require_signal()
    return dataset


def as_configured(data: Dataset, config: Config) -> Dataset:
    data = data.without_constant_conditions()
    if config["training"]["true_domain"]:
        return data
    return dataclasses.replace(data, geometry=data.geometry.without_extent())


# So that `design`, `SampledLoss` and `finish` share one survey of the same data.
KNOWN_TASKS: WeakKeyDictionary[GreenModel, Task] = WeakKeyDictionary()


def task_for(model: GreenModel, given: Any) -> tuple[Task, Dataset]:
    """For a model that exists: with the settings that designed it, or else the defaults."""
    config = model.origin.config if model.origin else make_config([model_setting(model)])
    data = dataset_of(given).without_constant_conditions()
    if not model.geometry.has_points_of(data.geometry):
        raise InputError(
            f"The model has f at {model.geometry.sources.describe()} and u at "
            f"{model.geometry.outputs.describe()}, but the data have "
            f"{data.geometry.sources.describe()} and {data.geometry.outputs.describe()}. Build it "
            "with design(data)."
        )
    if data.loads is None and model.loads == "points":
        data = dataclasses.replace(data, loads="points")
    if (data.loads == "points") != (model.loads == "points"):
        raise InputError(
            "The data have point loads, and the model not. Build it with design(data)."
        )
    data = dataclasses.replace(data, geometry=model.geometry)
    task = KNOWN_TASKS.get(model)
    if task is None or task.fingerprint != data.fingerprint():
        require_same_terms(model, data, "Build it with design(data).")
        task = KNOWN_TASKS[model] = Task.of(data, config, model)
    return dataclasses.replace(task, device=model.device), data


def model_setting(model: GreenModel) -> str:
    """The override that chooses this kind of model."""
    names = {None: "gmgn", False: "gl", True: "gl_aug"}
    return f"model={names[model.arguments().get('augmented')]}"


def require_same_terms(model: GreenModel, data: Dataset, remedy: str) -> None:
    """Refuse data of which the model would drop a part, or lack one."""
    g, mu = data.train_conditions
    is_complex = data.is_complex and not data.memory
    own_and_given = {
        "channels of f": (model.in_channels, data.train.f.shape[1]),
        "channels of u": (model.out_channels, data.train.u.shape[1]),
        "parts to a value (a complex one has 2)": (1 + model.is_complex, 1 + is_complex),
        "points of boundary data": (len(model.boundary_points), 0 if g is None else g.shape[-1]),
        "channels of g": (model.boundary_channels, data.train_conditions.g_channels),
        "parameters mu": (model.basis.parameters, 0 if mu is None else mu.shape[1]),
        "kernels G": (int(model.has_kernel), int(data.f_varies)),
    }
    for name, (own, given) in own_and_given.items():
        if own != given:
            raise InputError(f"The model has {own} {name}, and the data have {given}. {remedy}")
    nodes = model.basis.nodes
    if len(nodes) and mu is not None and not np.array_equal(np.unique(mu, axis=0), nodes):
        raise InputError(f"The model has a kernel for each of other values of mu. {remedy}")
