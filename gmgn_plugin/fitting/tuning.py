"""The default recipe's network and optimiser, where the settings leave them open."""

from typing import NamedTuple


class Tuning(NamedTuple):
    width: int
    depth: int
    learning_rate: float
    warm_up_steps: int
    soap_betas: tuple[float, float]


USUAL = Tuning(64, 4, 1.5e-2, 50, (0.95, 0.99))
# With the singularity given, what is left to learn is smooth, and bears bolder steps.
WITH_A_SINGULARITY = Tuning(48, 3, 3e-2, 15, (0.9, 0.95))


def tuning_of(kernel: str | None) -> Tuning:
    return WITH_A_SINGULARITY if kernel == "singular" else USUAL
