"""A candidate: the parts of a model as plain data, and the model that they make."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.fitting.task import Task
from gmgn_plugin.fitting.tuning import tuning_of
from gmgn_plugin.kernels import kernel_class
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.green_learning import GreenLearning
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.models.origin import Origin
from gmgn_plugin.models.system.model import GreenSystem
from gmgn_plugin.module import plain
from gmgn_problems.errors import InputError

# No trained network gets below this error, so a solve that does needs none beside it.
BEYOND_NETWORKS = 1e-5
# By dimension: MLMI's, with which the default recipe starts.
ORDER = {1: 6, 2: 4, 3: 5}
ORDER_ON_A_TREE = {1: 6, 2: 6, 3: 4}


@dataclass(frozen=True)
class Parts:
    """What is None, or not in `network`, is left to the settings."""

    network: dict[str, Any] = field(default_factory=dict)  # `kernel`, and its options
    quadrature: str | None = None
    self_term: bool | None = None
    levels: int | None = None
    correction_range: int | None = None
    order: int | None = None

    @classmethod
    def of(cls, model: GreenModel) -> "Parts":
        network = {"kernel": model.kernel_name} | model.network_options
        of_sum = model.integral.sum.settings[:3]
        return cls(network, model.quadrature_name, model.network.self_term, *of_sum)

    def with_options(self, **options: Any) -> "Parts":
        return replace(self, network=self.network | options)

    def with_users_own(self, task: Task) -> "Parts":
        """With what the settings fix put in."""
        model = task.settings.model
        given = {"features": model.network.features, "symmetric": model.network.symmetric}
        options = {k: v for k, v in given.items() if k in self.network and v is not None}
        return replace(
            self.with_options(**options),
            quadrature=model.quadrature or self.quadrature,
            self_term=self.self_term if model.self_term is None else model.self_term,
        )


@dataclass(frozen=True)
class Candidate:
    name: str  # a later candidate of the same name takes its place
    parts: Parts
    # Freedom that the pairs do not constrain spoils G, so its error counts this many times.
    freedom: float = 1.0
    effort: int = 1  # the length of its trial, in plain trials; 0 if a solve fits it alone
    enough: float = BEYOND_NETWORKS  # an error in u below this says nothing against it
    # How far from its G others lie that fit as well, as an eps_G; and in what they differ.
    rival_distance: float = 0.0
    open_question: str = ""
    weights: dict[str, Tensor] | None = None  # to start from, in place of a fresh start
    needs_no_trial: bool = False  # whether its solve can be trusted where no sample can be spared
    rules_out_networks: bool = False

    @property
    def is_solved(self) -> bool:
        return self.effort == 0


def build(task: Task, parts: Parts) -> GreenModel:
    """Neither scaled nor started. Its random weights depend on the seed alone."""
    arguments = asdict(task.settings.model)
    del arguments["network"]["singularity"]  # the proposers put it in a kernel's own terms
    chosen = {name: value for name, value in asdict(parts).items() if value is not None}
    network = arguments["network"] | parts.network
    for name in "width", "depth":
        network[name] = network[name] or getattr(tuning_of(network["kernel"]), name)
    arguments |= chosen | {"network": _without_idle(network)}
    if task.is_guarded and arguments["order"] is None:
        is_on_a_tree = task.geometry.mesh or task.geometry.sources.periodic
        arguments["order"] = (ORDER_ON_A_TREE if is_on_a_tree else ORDER)[task.geometry.dim]
    if arguments["augmented"] is not None:  # its sum is dense
        del arguments["levels"], arguments["correction_range"], arguments["order"]
    # The network still trains in single precision, which is quicker.
    in_double = task.is_guarded and arguments["precision"] == "float32"
    in_double = in_double and task.survey.needs_double_precision
    if in_double:
        arguments["precision"] = "float64"

    if task.survey.loads in ("cells", "points"):
        arguments["quadrature"] = task.survey.loads
    reduction = task.survey.reduction
    arguments["in_channels"] = reduction.whole.f.shape[1]
    arguments["out_channels"] = reduction.whole.u.shape[1]
    kind: Any = GreenMGNet if arguments["augmented"] is None else GreenLearning
    if reduction.is_plain:
        arguments |= task.geometry.as_arguments()
    else:
        kind = GreenSystem
        arguments |= {
            "geometry": task.geometry.as_arguments(),
            "is_complex": reduction.terms.is_complex,
            "basis": plain(reduction.basis),
            "boundary_points": () if reduction.conditions.g is None else reduction.boundary_points,
            "boundary_channels": reduction.conditions.g_channels,
            "has_kernel": reduction.has_kernel,
        }
    if not reduction.has_kernel:  # with no network to train, precision costs nothing
        arguments["precision"] = "float64"
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(task.settings.seed)
        model = kind(**{name: value for name, value in arguments.items() if value is not None})
    if in_double:
        model.network.float()
    model.origin = Origin(task.config)
    return model.to(task.device)


def _without_idle(network: dict[str, Any]) -> dict[str, Any]:
    """Less the settings that ask nothing of the kernel, and that it would refuse."""
    if not network["kernel"]:
        return network
    kind = kernel_class(network["kernel"])
    idle = [] if kind.has_network else ["width", "depth", "activation", "compiled"]
    if not network["symmetric"] and "symmetric" not in kind.default_options():
        idle.append("symmetric")
    return network | dict.fromkeys(idle)


def snapshot(model: GreenModel) -> dict[str, Any]:
    """A model that is being fitted, as plain values and tensors on the CPU."""
    weights = {name: tensor.cpu() for name, tensor in model.state_dict().items()}
    return {"parts": plain(Parts.of(model)), "weights": weights, "origin": plain(model.origin)}


def restored(task: Task, saved: dict[str, Any]) -> GreenModel:
    model = build(task, Parts(**saved["parts"]))
    try:
        model.load_state_dict(saved["weights"])
    except RuntimeError as error:
        raise InputError(
            "The checkpoint does not fit this run. Start again with --force."
        ) from error
    model.origin = Origin(**saved["origin"])
    return model


def origin_of(model: GreenModel) -> Origin:
    assert model.origin is not None, "every model that is being fitted has one"
    return model.origin
