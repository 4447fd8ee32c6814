"""The recipes, by the value of training.protocol. Each is a list of stages."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from gmgn_plugin.operators.sums.grid.hierarchy import default_levels
from gmgn_plugin.training.stages.base import Stage
from gmgn_problems.spaces import Geometry

if TYPE_CHECKING:
    from gmgn_plugin.config.settings import Settings


@dataclass(frozen=True)
class Recipe:
    stages: list[Stage]
    # From (settings, geometry, samples): values, by dotted key, for the settings left as null.
    defaults: Callable[["Settings", Geometry, int], dict[str, Any]]
    # Whether it leaves out bad readings, and takes double precision where the data need it.
    guards: bool = False


def stage(name: str, **options: Any) -> Stage:
    """A stage of stages/, by "file:Class"."""
    return resolve_name(f"gmgn_plugin.training.stages.{name}")(**options)


def _paper_defaults(settings: "Settings", geometry: Geometry, samples: int) -> dict[str, Any]:
    line = geometry.dim == 1
    batch_size = settings.training.batch_size or (samples if line else 20)
    epochs, steps_per_epoch = 10_000 if line else 1_000, -(-samples // batch_size)
    papers_levels = 2 if min(geometry.sources.shape) > 8 else 0
    return {
        "training.batch_size": batch_size,
        "training.steps": epochs * steps_per_epoch,
        "model.levels": max(papers_levels, default_levels(geometry.sources)),
        "model.correction_range": {1: 7, 2: 5, 3: 1}[geometry.dim],
        "model.order": 2,
        "model.p": 1.0 if line else 0.2,
    }


def _sampled_defaults(settings: "Settings", geometry: Geometry, samples: int) -> dict[str, Any]:
    pairs = 16_384 if geometry.dim == 1 else 49_152
    return {"training.steps": 3000, "training.pairs": min(pairs, geometry.all_pairs // 2)}


def _solved_defaults(settings: "Settings", geometry: Geometry, samples: int) -> dict[str, Any]:
    """The number of steps stays open."""
    orders = {1: 6, 2: 6, 3: 4} if geometry.mesh else {1: 6, 2: 4, 3: 5}
    pairs = {1: 8_192, 2: 8_704, 3: 20_480}[geometry.dim]
    return {
        "training.pairs": min(pairs, geometry.all_pairs // 2),
        "model.order": orders[geometry.dim],
    }


# By dimension: the plan, where training.steps leaves the length open.
MOST_STEPS = {1: 2800, 2: 3200, 3: 1000}
MOST_STEPS_ON_TRIANGLES = 4000  # a step there has fewer rows

RECIPES = {
    "solved": Recipe(
        [
            stage("select:Select"),
            stage("scale:Scale"),
            stage("start:Start"),
            stage("watched_descent:WatchedDescent"),
            stage("refine:Refine", trained=False, after="the watched descent"),
            stage("watched_descent:CoolDown"),
            stage("refine:Refine", trained=True, after="the cool-down"),
            stage("solve:Solve"),
            stage("solve_rest:SolveRest"),
            stage("refine:Refine", trained=True, after="solving"),
            stage("compress:Compress"),
            stage("offset:Offset", looks_first=True),
            stage("assess:Assess"),
        ],
        _solved_defaults,
        guards=True,
    ),
    "paper": Recipe([stage("paper_descent:PaperDescent")], _paper_defaults),
    "sampled": Recipe(
        [
            stage("choose:Choose"),
            stage("scale:Scale"),
            stage("sampled_descent:SampledDescent", until=0.5),
            stage("widen:Widen", trained=False),
            stage("sampled_descent:SampledDescent"),
            stage("widen:Widen", trained=True),
            stage("offset:Offset"),
        ],
        _sampled_defaults,
    ),
}
