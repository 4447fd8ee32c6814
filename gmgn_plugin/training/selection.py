"""Giving the network only the freedom that the data support."""

from typing import Any

from torch import Tensor

from gmgn_plugin.training.config import Config
from gmgn_problems.dataset import Dataset

Choices = dict[str, Any]


def candidates(config: Config, data: Dataset) -> list[Choices]:
    return [{}]


def trial_steps(steps: int) -> int:
    return steps // 12


def choose(scores: list[Tensor]) -> int:
    return 0
