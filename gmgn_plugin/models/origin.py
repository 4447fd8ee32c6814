"""What a model remembers of its fitting, so that any loop and any process can finish it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Origin:
    config: dict[str, Any]
    losses: list[float] = field(default_factory=list)  # of the steps that the library took
    seconds: float = 0.0  # that the library spent on it
    is_solved: bool = False  # whether a regression fits it, with no gradient step
    is_continued: bool = False  # whether it started from a trained model's weights
    # The error in u that new samples have, and the fitted ones do not show.
    unseen_error: float = 0.0
    left_out_error: float | None = None  # eps_u on the pairs that the descent watched
    # How far from this G others lie that fit as well, as an eps_G; and in what they differ.
    rival_distance: float = 0.0
    open_question: str = ""
    is_graded: bool = False  # whether its tolerance was chosen for an operator that uses all of it
