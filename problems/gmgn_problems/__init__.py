"""Benchmark problems, the dataset format and readers of users' files. Needs no torch."""

from gmgn_problems.errors import InputError
from gmgn_problems.generation import generate
from gmgn_problems.store import save_dataset

__all__ = ["InputError", "generate", "save_dataset"]
