"""Signs of life from work that takes long and has no steps to count."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

QUIET_SECONDS = 4.0
TIMED = "{desc} [{elapsed}]"


@contextmanager
def ticking(bar: tqdm) -> Iterator[None]:
    """Redraws the bar while the caller is busy."""
    is_done = threading.Event()

    def tick() -> None:
        while not is_done.wait(QUIET_SECONDS):
            bar.update(0)

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


@contextmanager
def phase(name: str, is_shown: bool = True) -> Iterator[None]:
    """Shows its name and its time on standard error, unless it is quick."""
    bar = tqdm(desc=name, bar_format=TIMED, delay=QUIET_SECONDS / 2, disable=not is_shown)
    with bar, ticking(bar):
        yield
