"""The recipes, by the value of training.protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gmgn_plugin.compat import sampled_recipe
from gmgn_plugin.config.settings import Settings
from gmgn_plugin.devices import chosen_device, require_device_memory, threads_of
from gmgn_plugin.fitting import paper, watched_descent
from gmgn_plugin.fitting.candidate import Parts, build
from gmgn_plugin.fitting.candidates.base import require_a_kernel_for_the_power
from gmgn_plugin.fitting.candidates.earlier import continuing
from gmgn_plugin.fitting.candidates.equation import require_if_demanded
from gmgn_plugin.fitting.choose import choose
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.start import started
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import CHUNK_PAIRS
from gmgn_plugin.operators.sums.grid.hierarchy import default_levels
from gmgn_problems.dataset import FEW_READINGS
from gmgn_problems.spaces import Geometry

LESS_MEMORY = "Lower training.pairs, use fewer samples, or set training.device=cpu."
PAIRS = {1: 8_192, 2: 8_704, 3: 20_480}  # by dimension: kernel values in a step on a CPU
PAIRS_ON_FEW_READINGS = 4096
Chooser = Callable[[Task, Progress], GreenModel]


@dataclass(frozen=True)
class Recipe:
    # From (settings, geometry, samples): values, by dotted key, for the settings left as null.
    defaults: Callable[[Settings, Geometry, int], dict[str, Any]]
    # Refuses what cannot work, given a model that is not yet fitted.
    check: Callable[[GreenModel, Task], None]
    choose: Chooser
    descend: Callable[[GreenModel, Task, Progress], None]
    solves: bool = False  # whether it ends with the solves, and an estimate of its error


def recipe_for(task: Task) -> Recipe:
    """Once the settings have been checked against the data, before anything is written."""
    recipe = RECIPES[task.settings.training.protocol]
    unfitted = build(task, Parts())
    require_device_memory(task.device, _device_bytes(task, unfitted), LESS_MEMORY)
    recipe.check(unfitted, task)
    return recipe


def _device_bytes(task: Task, model: GreenModel) -> float:
    """The pairs in double precision, one chunk's activations in both passes, and the whole sum."""
    network = model.network_options
    summation = model.integral.sum
    units = network.get("width", 1) * network.get("depth", 1) * CHUNK_PAIRS
    entries = summation.stored_entries(task.geometry, summation.settings)
    entries *= model.network.channels[0] * model.network.channels[1]
    return 8 * (task.pairs.f.size + task.pairs.u.size) + 32 * units + 12 * entries


def _unless_continued(choose: Chooser) -> Chooser:
    """For a recipe in which an earlier model has no rivals."""

    def either(task: Task, progress: Progress) -> GreenModel:
        if task.earlier:
            return started(task, continuing(task.earlier, task))
        return choose(task, progress)

    return either


def _paper_defaults(settings: Settings, geometry: Geometry, samples: int) -> dict[str, Any]:
    is_line = geometry.dim == 1
    batch_size = settings.training.batch_size or (samples if is_line else 20)
    epochs = 10_000 if is_line else 1_000
    papers_levels = 2 if min(geometry.sources.shape) > 8 else 0
    return {
        "training.batch_size": batch_size,
        "training.steps": epochs * -(-samples // batch_size),
        "model.levels": max(papers_levels, default_levels(geometry.sources)),
        "model.correction_range": {1: 7, 2: 5, 3: 1}[geometry.dim],
        "model.order": 2,
        "model.p": 1.0 if is_line else 0.2,
    }


def _solved_defaults(settings: Settings, geometry: Geometry, samples: int) -> dict[str, Any]:
    """The number of steps stays open."""
    pairs = PAIRS[geometry.dim]
    if settings.training.steps is None and samples * geometry.outputs.size < FEW_READINGS:
        pairs = PAIRS_ON_FEW_READINGS
    # A GPU takes no longer over more pairs, until each of its threads has one.
    pairs = max(pairs, min(threads_of(chosen_device(settings.training.device)), CHUNK_PAIRS))
    return {"training.pairs": min(pairs, max(1, geometry.all_pairs // 2))}


def _check_solved(unfitted: GreenModel, task: Task) -> None:
    require_a_kernel_for_the_power(task)
    require_if_demanded(task)


RECIPES = {
    "solved": Recipe(
        _solved_defaults,
        _check_solved,
        choose,
        watched_descent.descend,
        solves=True,
    ),
    "paper": Recipe(
        _paper_defaults,
        paper.check,
        _unless_continued(lambda task, _: build(task, Parts())),
        paper.descend,
    ),
    "sampled": Recipe(
        sampled_recipe.defaults,
        sampled_recipe.check,
        _unless_continued(sampled_recipe.choose),
        sampled_recipe.descend,
    ),
}
