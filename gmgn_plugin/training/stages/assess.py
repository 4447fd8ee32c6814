"""Estimates how wrong G may be, and stores that with the model."""

from gmgn_plugin.evaluation.uncertainty import FIT_FACTOR, estimate
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.stages.base import Stage


class Assess(Stage):
    def run(self, fit: Fit) -> None:
        fit.model.trust = on_first_rank(_trust, fit)


def _trust(fit: Fit) -> Trust:
    task, notes = fit.task, fit.notes
    unseen = [notes.get(name, 0.0) for name in ("held_out_error", "overfit")]
    return estimate(
        fit.model,
        task.pairs,
        task.with_offset,
        max(*unseen, FIT_FACTOR * notes.get("hidden_error", 0.0)),
        notes.get("posterior"),
        trained=not notes.get("solve_suffices"),
        kernel_deviation=notes.get("kernel_deviation", 0.0),
    )
