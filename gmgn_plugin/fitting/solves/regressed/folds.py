"""A regression's normal equations, kept by fold, so that any fold's samples can be left out.

Each reading is a row of features times the weights, plus any offset of its sensor, plus noise of
the variance 1 / precision. The offsets are eliminated exactly: with s the precision-weighted sum of
a sensor's rows, and w that of the precisions, the Gram matrix loses s s^T / w.
"""

from collections.abc import Iterable
from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.fitting.held_out import FOLDS


class Rows(NamedTuple):
    """Some readings."""

    features: Tensor  # (reading, weight)
    targets: Tensor
    precisions: Tensor
    folds: Tensor
    sensors: Tensor  # counted from 0, each channel apart

    def of(self, fold: int) -> "Rows":
        return Rows._make(part[self.folds == fold] for part in self)

    def missed(self, weights: Tensor) -> Tensor:
        return self.targets - self.features @ weights


class Equations(NamedTuple):
    gram: Tensor
    moments: Tensor
    power: Tensor
    readings: int  # less the offsets


class Folds:
    def __init__(self, chunks: Iterable[Rows], weights: int, sensors: int, centred: bool) -> None:
        """The targets are kept as one more column of the features."""
        self._grams = torch.zeros(FOLDS, weights + 1, weights + 1, dtype=torch.float64)
        self._sums = self._grams.new_zeros(FOLDS, sensors * centred, weights + 1)
        self._totals = self._grams.new_zeros(FOLDS, sensors * centred)
        self._counts = [0] * FOLDS
        for rows in chunks:
            for fold in rows.folds.unique().tolist():
                own = rows.of(fold)
                columns = torch.cat([own.features, own.targets[:, None]], dim=1)
                weighted = columns * own.precisions[:, None]
                self._grams[fold].addmm_(weighted.T, columns)
                self._counts[fold] += len(columns)
                if centred:
                    self._sums[fold].index_add_(0, own.sensors, weighted)
                    self._totals[fold].index_add_(0, own.sensors, own.precisions)

    @property
    def used(self) -> list[int]:
        """Those that can be left out."""
        used = [fold for fold, count in enumerate(self._counts) if count]
        return used if len(used) > 1 else []

    def _kept(self, by_fold: Tensor, without: int | None) -> Tensor:
        return sum(part for fold, part in enumerate(by_fold) if fold != without)  # type: ignore[return-value]

    def means(self, without: int | None = None) -> Tensor:
        """(sensor, weight + 1): of the features, and then the targets. Empty with no offsets."""
        totals = self._kept(self._totals, without)[:, None]
        return self._kept(self._sums, without) / totals.clamp(min=1e-300)

    def equations(self, without: int | None = None) -> Equations:
        whole = self._kept(self._grams, without)
        whole = whole - self._kept(self._sums, without).T @ self.means(without)
        readings = sum(count for fold, count in enumerate(self._counts) if fold != without)
        readings -= int((self._kept(self._totals, without) > 0).sum())
        return Equations(whole[:-1, :-1], whole[:-1, -1], whole[-1, -1], readings)

    def left_out(self, rows: Rows, fold: int) -> Rows:
        """Those of that fold, less their sensors' means over the other folds."""
        rows = rows.of(fold)
        if not self._sums.shape[1]:
            return rows
        means = self.means(fold)[rows.sensors]
        return rows._replace(
            features=rows.features - means[:, :-1], targets=rows.targets - means[:, -1]
        )
