"""The paper's training: batches of samples at all points, and a rate that drops tenfold twice."""

from torch import nn

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.losses.relative import RelativeLoss
from gmgn_plugin.training.optimisation import Loss
from gmgn_plugin.training.stages.descent import Descent

DROPS_AT = (0.1, 0.3)
# A step differentiates the whole product, and so keeps this much for each kernel value.
BYTES_PER_PAIR = 60


class PaperDescent(Descent):
    def prepare(self, fit: Fit, unfitted: GreenModel) -> None:
        summation, share_of_rows = unfitted.integral.sum, fit.task.settings.model.p or 1
        summation.require_memory(
            summation.geometry, summation.settings, BYTES_PER_PAIR * share_of_rows
        )

    def loss(self, model: nn.Module, fit: Fit) -> Loss:
        settings = fit.task.settings
        assert settings.training.batch_size is not None
        return RelativeLoss(model, *fit.task.pairs, settings.training.batch_size, settings.seed)

    def schedule(self, step: float, steps: int) -> float:
        return 0.1 ** sum(step / steps >= share for share in DROPS_AT)
