"""Rules that NumPy works out for the output points that are asked for, or for many ahead."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.tables import Table

# From output points to arrays that have a first axis for those.
WorkOut = Callable[[np.ndarray], Sequence[np.ndarray]]


class RowRules:
    def __init__(self, work_out: WorkOut) -> None:
        self._work_out = work_out

    def at(self, rows: Tensor) -> list[Tensor]:
        parts = self._work_out(rows.cpu().numpy())
        return [torch.from_numpy(part).to(rows.device) for part in parts]


class KeptRules(RowRules):
    """For these rows alone, which then need no host."""

    def __init__(self, work_out: WorkOut, rows: np.ndarray) -> None:
        self._tables = [Table(part) for part in work_out(rows)]
        places = np.full(rows.max() + 1, len(rows))  # so that any other row is an error
        places[rows] = np.arange(len(rows))
        self._places = Table(places)

    def at(self, rows: Tensor) -> list[Tensor]:
        places = self._places.on(rows.device)[rows]
        return [table.on(rows.device).index_select(0, places) for table in self._tables]
