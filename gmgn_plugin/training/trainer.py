"""Runs a recipe, with a progress bar and checkpoints.

Random numbers come from the seed and the step's number, so a run that is given a saved state
continues exactly.
"""

import time
from collections.abc import Callable

from tqdm import tqdm

from gmgn_plugin.devices import require_device_memory
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import CHUNK_PAIRS
from gmgn_plugin.training.fit import Fit, Observer, State, Task
from gmgn_plugin.training.recipes import RECIPES

CHECKPOINT_SECONDS = 5
LESS_MEMORY = "Lower training.pairs, use fewer samples, or set training.device=cpu."
# Bytes: for each unit of a network at each pair, in both passes; and for each entry of a sum.
BYTES_A_UNIT, BYTES_AN_ENTRY = 32, 12


def _device_bytes(task: Task, model: GreenModel) -> float:
    """The pairs in double precision, one chunk's activations, and the whole sum."""
    network, summation = task.settings.model.network, model.integral.sum
    activations = BYTES_A_UNIT * (network.width or 64) * (network.depth or 4) * CHUNK_PAIRS
    entries = summation.stored_entries(task.geometry, summation.settings)
    whole_sum = BYTES_AN_ENTRY * entries * model.in_channels * model.out_channels
    return 8 * (task.pairs.f.size + task.pairs.u.size) + activations + whole_sum


class Trainer(Observer):
    """Building one checks the settings against the data, before anything is written."""

    def __init__(self, task: Task, checkpoint: State | None = None) -> None:
        self.stages = RECIPES[task.settings.training.protocol].stages if task.has_kernel else []
        checkpoint = checkpoint or {"fit": None, "seconds": 0.0}
        self.fit, self.seconds = Fit(task, self, checkpoint["fit"]), checkpoint["seconds"]
        unfitted = task.build_model({})
        require_device_memory(task.device, _device_bytes(task, unfitted), LESS_MEMORY)
        for stage in self.stages:
            stage.prepare(self.fit, unfitted)

    def checkpoint(self) -> State:
        return {"fit": self.fit.state(), "seconds": self.seconds}

    def run(self, progress: bool, save: Callable[[State], None] | None = None) -> GreenModel:
        self._save, self._saved_at = save, time.monotonic()
        self._started = self._saved_at - self.seconds
        taken = sum(stage.steps(self.fit).taken for stage in self.stages)
        with tqdm(initial=taken, disable=not progress, mininterval=1, unit="step") as self._bar:
            self.announce("training")
            self.fit.run(self.stages)
        self.seconds = time.monotonic() - self._started
        model = self.fit.model
        return model.to(model.dtype).eval()  # its network may have trained in a lower precision

    def announce(self, activity: str) -> None:
        self._bar.set_description(activity, refresh=False)

    def stepped(self, loss: float) -> None:
        # The plan changes as the stages learn what the data need.
        self._bar.total = sum(stage.steps(self.fit).planned for stage in self.stages)
        self._bar.set_postfix_str(f"error {loss:.1e}", refresh=False)
        self._bar.update()

    def may_save(self, now: bool = False) -> None:
        if self._save and (now or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS):
            self._saved_at = time.monotonic()
            self.seconds = self._saved_at - self._started
            self._save(self.checkpoint())
