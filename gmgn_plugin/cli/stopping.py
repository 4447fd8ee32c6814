"""Makes a scheduler's SIGTERM stop a command as Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

REPEAT_SECONDS = 3.0


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Python drops an exception raised within a finaliser, so the signal repeats until it works."""
    repeats: list[threading.Timer] = []

    def interrupt(number: int, frame: object) -> None:
        repeats.append(threading.Timer(REPEAT_SECONDS, signal.raise_signal, [number]))
        repeats[-1].start()
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        for repeat in repeats:
            repeat.cancel()
        signal.signal(signal.SIGTERM, previous)
