"""Green Multigrid Network: learn the Green's function of a linear system from data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gmgn_plugin.api import design, finish, train
    from gmgn_plugin.familiarity import UnfamiliarSourceWarning
    from gmgn_plugin.fitting.losses.sampled import SampledLoss
    from gmgn_plugin.kernels.augnn import AugNN
    from gmgn_plugin.models.green_learning import GreenLearning
    from gmgn_plugin.models.green_mgnet import GreenMGNet
    from gmgn_plugin.operators.frozen import FrozenOperator
    from gmgn_plugin.operators.mlmi import MLMI
    from gmgn_plugin.runs.model_file import load_model
    from gmgn_plugin.uncertainty.metrics import solution_error

__all__ = [
    "MLMI",
    "AugNN",
    "FrozenOperator",
    "GreenLearning",
    "GreenMGNet",
    "SampledLoss",
    "UnfamiliarSourceWarning",
    "design",
    "finish",
    "load_model",
    "solution_error",
    "train",
]

# Imported on first use, so that commands which need no torch do not wait for it.
_HOMES = {
    "AugNN": "kernels.augnn",
    "FrozenOperator": "operators.frozen",
    "GreenLearning": "models.green_learning",
    "GreenMGNet": "models.green_mgnet",
    "MLMI": "operators.mlmi",
    "SampledLoss": "fitting.losses.sampled",
    "UnfamiliarSourceWarning": "familiarity",
    "design": "api",
    "finish": "api",
    "load_model": "runs.model_file",
    "solution_error": "uncertainty.metrics",
    "train": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
