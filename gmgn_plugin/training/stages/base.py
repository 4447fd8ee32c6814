"""The interface of a stage: one step of a recipe.

A stage has no state of its own; what it does, it does to the `Fit`. For every stage,

    the same fit gives the same result, on every rank;
    a run that resumes from a state saved before or during it ends as it would have;
    the training pairs and the caller's random generators are left alone.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.training.fit import Fit


class StepCount(NamedTuple):
    planned: int = 0
    taken: int = 0


class Stage(ABC):
    @property
    def name(self) -> str:
        """Unique in its recipe. Checkpoints list the stages done by name, so it must not change."""
        return type(self).__name__.lower()

    @abstractmethod
    def run(self, fit: Fit) -> None: ...

    def prepare(self, fit: Fit, unfitted: GreenModel) -> None:  # noqa: B027
        """Before a run starts or resumes: refuse what cannot work, and note down any plan."""

    def steps(self, fit: Fit) -> StepCount:
        """Its gradient steps, for the progress bar."""
        return StepCount()
