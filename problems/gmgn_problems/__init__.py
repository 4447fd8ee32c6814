"""Benchmark problems, the dataset format and readers of users' files. Needs no torch."""

from gmgn_problems.errors import InputError
from gmgn_problems.generation import generate
from gmgn_problems.loading import from_arrays, open_dataset
from gmgn_problems.store import save_dataset

__all__ = ["InputError", "from_arrays", "generate", "open_dataset", "save_dataset"]
