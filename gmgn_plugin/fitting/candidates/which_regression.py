"""Which of the regressed kernels suits a task. Others than their proposer ask that too."""

from gmgn_plugin.fitting.candidates.base import has_no_place, may_use
from gmgn_plugin.fitting.task import Task

REGRESSED = ("pairs", "shifted")
# Of sensors and sources. A value of the process on pairs costs thousands of covariances.
MOST_PAIRS = 400_000
MOST_CHANNELS = 4  # of f: the shifted kernel's time goes with the cube of their number


def regressed_kernel(task: Task) -> str | None:
    """They have no network, so if a number of steps is given they are tried only by name."""
    named = task.settings.model.network.kernel
    if named in REGRESSED:
        return named
    if not task.is_guarded or task.settings.training.steps or not may_use(task, "pairs"):
        return None
    survey = task.survey
    geometry = task.geometry
    if survey.has_separate_loads and (geometry.is_at_sites or geometry.all_pairs <= MOST_PAIRS):
        return "pairs"
    # On a line, the series has a shifted kernel among its shapes.
    if geometry.dim == 1 or has_no_place(task) or task.pairs.f.shape[1] > MOST_CHANNELS:
        return None
    if survey.has_few_readings or survey.quadratures[0] in ("cells", "points"):
        return "shifted"
    return None
