"""A run's losses and errors, for TensorBoard and for PhysicsNeMo's `LaunchLogger`."""

from importlib.util import find_spec
from pathlib import Path

from gmgn_plugin.config.settings import TrainingSettings
from gmgn_plugin.fitting.progress import Log
from gmgn_problems.errors import InputError

STEPS_AN_EPOCH = 100  # LaunchLogger thinks in epochs, and prints each


def require_logs(settings: TrainingSettings, has_folder: bool) -> None:
    if settings.tensorboard and not has_folder:
        raise InputError("training.tensorboard writes into the run's folder. Give `out`.")
    if settings.tensorboard and not find_spec("tensorboard"):
        raise InputError(
            "training.tensorboard needs the package tensorboard. Install it, or greenmgnet's "
            "extra of that name."
        )


def opened_logs(settings: TrainingSettings, events: Path | None) -> list[Log]:
    logs: list[Log] = []
    if settings.tensorboard and events:
        logs.append(_TensorBoard(events))
    if settings.launch_logger:
        logs.append(_Launch())
    return logs


class _TensorBoard(Log):
    def __init__(self, events: Path) -> None:
        from torch.utils.tensorboard import SummaryWriter

        # A resumed run logs all its steps again, in place of those that it had logged.
        self._writer = SummaryWriter(str(events), purge_step=0)

    def write(self, step: int, values: dict[str, float]) -> None:
        for name, value in values.items():
            self._writer.add_scalar(name, value, step)

    def close(self) -> None:
        self._writer.close()


class _Launch(Log):
    """And so to whichever of MLflow and Weights & Biases the caller has initialised it with."""

    def write(self, step: int, values: dict[str, float]) -> None:
        from physicsnemo.utils.logging import LaunchLogger

        if step % STEPS_AN_EPOCH == 0 or values.keys() != {"loss"}:
            with LaunchLogger("gmgn", epoch=step // STEPS_AN_EPOCH + 1) as logger:
                logger.log_epoch(values)
