"""Who hears of a fit's steps, and where its checkpoints go.

Random numbers come from the seed and the step's number, so a run that is given a saved state
continues exactly.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from tqdm import tqdm

from gmgn_problems.progress import TIMED

# Plain values and tensors only. It has "trials" while choosing, and then "model" and "optimizer".
State = dict[str, Any]

CHECKPOINT_SECONDS = 5


class Log(ABC):
    @abstractmethod
    def write(self, step: int, values: dict[str, float]) -> None: ...

    def close(self) -> None:  # noqa: B027
        """It may be called twice."""


class Progress:
    """By default it shows nothing and saves nothing."""

    def __init__(
        self,
        saved: State | None = None,
        save: Callable[[State], None] | None = None,
        bar: tqdm | None = None,
        logs: Sequence[Log] = (),
    ) -> None:
        self.saved = saved or {}
        self._logs = logs
        self._save = save
        self._bar = bar
        self.is_shown = bar is not None and not bar.disable
        self._saved_at = time.monotonic()
        self._started = self._saved_at - self.saved.get("seconds", 0.0)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def for_a_trial(self) -> "Progress":
        """It shows its steps. A resumed run repeats a trial, so it saves nothing."""
        return Progress(bar=self._bar)

    def announce(self, activity: str, steps: int | None = None, done: int = 0) -> None:
        if self._bar is not None:
            self._bar.set_description_str(activity, refresh=False)
            self._bar.total = steps
            self._bar.n = self._bar.last_print_n = done
            self._bar.bar_format = None if steps else TIMED
            self._bar.refresh()

    def stepped(self, step: int, loss: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"error {loss:.1e}", refresh=False)
            self._bar.update()
        self.log(step, {"loss": loss})

    def log(self, step: int, values: dict[str, float]) -> None:
        for log in self._logs:
            log.write(step, values)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        for log in self._logs:
            log.close()

    def may_save(self, state: Callable[[], State], now: bool = False) -> None:
        """A run that resumes from `state()` ends as this one will."""
        if self._save and (now or time.monotonic() - self._saved_at > CHECKPOINT_SECONDS):
            self._saved_at = time.monotonic()
            self._save(state() | {"seconds": self.seconds, "start": self.saved.get("start")})
