"""Makes MLMI more accurate for as long as its own error is what limits the fit."""

from dataclasses import dataclass

from gmgn_plugin.evaluation import sum_error
from gmgn_plugin.models.green_mgnet import GreenMGNet
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage
from gmgn_problems.dataset import Pairs
from gmgn_problems.errors import InputError

# A wider setting may need at most this many kernel values to freeze.
AFFORDABLE_PAIRS = 2e7


@dataclass(frozen=True)
class Widen(Stage):
    """Once the model is `trained`, a change must lower its error on the training pairs."""

    trained: bool

    @property
    def name(self) -> str:
        return "widen after training" if self.trained else "widen"

    def run(self, fit: Fit) -> None:
        model, settings = fit.model, fit.task.settings.model
        users_own = settings.levels is not None or settings.correction_range is not None
        if isinstance(model, GreenMGNet) and model.levels and not users_own:
            model.use_sum(*on_first_rank(lambda: self._widen(model, fit.task.pairs)))

    def _widen(self, model: GreenMGNet, pairs: Pairs) -> tuple[int, int]:
        """Double the range or drop a level, again and again; return (levels, range)."""
        errors = sum_error.measure(model, pairs)
        while errors.limiting and model.levels:
            best = current = levels, m = model.levels, model.correction_range
            for setting in (levels, 2 * m), (levels - 1, m):
                try:
                    model.use_sum(*setting)
                except InputError:  # too large for memory
                    continue
                if model.integral.sum.pairs <= AFFORDABLE_PAIRS:
                    new = sum_error.measure(model, pairs)
                    if self._improves(new, errors):
                        best, errors = setting, new
            model.use_sum(*best)
            if best == current:
                break
        return model.levels, model.correction_range

    def _improves(self, new: sum_error.Errors, old: sum_error.Errors) -> bool:
        if self.trained:
            return new.fit < 0.95 * old.fit
        return new.mlmi < 0.7 * old.mlmi
