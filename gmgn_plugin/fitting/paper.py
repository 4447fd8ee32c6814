"""The paper's training: batches of samples at all points, and a rate that drops tenfold twice."""

import math

from gmgn_plugin.fitting.descent import Descent, for_all_ranks
from gmgn_plugin.fitting.losses.relative import RelativeLoss
from gmgn_plugin.fitting.progress import Progress
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel

DROPS_AT = (0.1, 0.3)
# A step differentiates the whole product, and so keeps this much for each kernel value.
BYTES_PER_PAIR = 60


def check(unfitted: GreenModel, task: Task) -> None:
    summation = unfitted.integral.sum
    share_of_rows = task.settings.model.p or 1
    summation.require_memory(summation.geometry, summation.settings, BYTES_PER_PAIR * share_of_rows)


def descend(model: GreenModel, task: Task, progress: Progress) -> None:
    settings = task.settings
    assert settings.training.batch_size is not None
    shared = for_all_ranks(model)
    loss = RelativeLoss(shared, *task.pairs, settings.training.batch_size, settings.seed)
    descent = Descent(model, task, progress, most_gradient=math.inf)
    progress.announce("training", task.steps, len(descent.losses))
    descent.run(loss, task.steps, lambda step: 0.1 ** sum(step / task.steps >= s for s in DROPS_AT))
    progress.may_save(descent.state, now=True)
