"""A mode's two shapes, a at the outputs and b at the sources, carried beyond what was measured."""

from dataclasses import dataclass

import numpy as np

from gmgn_plugin.fitting.memory.found import Found
from gmgn_plugin.fitting.memory.shapes import Shape, Smoother
from gmgn_plugin.fitting.memory.signals import Records, Sweep
from gmgn_plugin.models.terms.holds import HOLDS
from gmgn_plugin.models.terms.modes import Tables, carrier_of
from gmgn_problems.spaces import Space
from gmgn_problems.spaces.base import Domain

ALIKE = 0.3  # of their decay: modes whose poles are closer may have mixed their shapes


def shapes_of(found: Found, weights: np.ndarray) -> tuple[list[Shape], list[Shape]]:
    """Each a and b, at the model's own points and then on its carrier.

    `weights` are those of the source's points. The side with more readings goes first, and the
    other may be its multiple.
    """
    geometry = found.data.geometry
    carrier = carrier_of(geometry)
    channels = [part.shape[1] for part in found.data.train]
    sides = [_Side.of_outputs(found, carrier), _Side.of_sources(found, weights, carrier)]
    first, second = sorted(sides, key=lambda side: -side.count)
    known = [first.shape(k) for k in range(len(found.poles))]
    others = []
    for k, pole in enumerate(found.poles):
        like = None
        if channels[0] == channels[1]:
            alike = np.flatnonzero(abs(found.poles - pole) <= -ALIKE * pole.real)
            alike = alike if len(alike) < second.count / 2 else np.array([k])
            like = np.stack([known[j].values[first.own.size :] for j in alike], 2)
        others.append(second.shape(k, like, known[k]))
    return (known, others) if first is sides[0] else (others, known)


def tables_of(found: Found, a: list[Shape], b: list[Shape]) -> Tables:
    geometry = found.data.geometry
    signals = found.rows.signals
    columns = []
    for shapes, own, part in zip(
        (a, b), (geometry.outputs, geometry.sources), found.data.train[::-1], strict=True
    ):
        none = np.zeros((own.size + carrier_of(geometry).size, part.shape[1], 0))
        values, variance = (
            np.dstack([none, *(shape[k][..., None] for shape in shapes)]) for k in (0, 1)
        )
        columns.append([values[: own.size] + 0j, values[own.size :] + 0j, variance[own.size :]])
    band = np.array([signals.omega[0] if isinstance(signals, Sweep) else 0, signals.band[1]])
    hold = list(HOLDS).index(signals.hold if isinstance(signals, Records) else "linear")
    by_kind = [table for pair in zip(*columns, strict=True) for table in pair]
    return Tables(found.poles, found.is_apart, band / (2 * np.pi), np.array(hold), *by_kind)


@dataclass(frozen=True)
class _Side:
    """What is known of the shapes at the outputs, or at the sources."""

    own: Space
    carrier: Domain
    readings: np.ndarray  # (reading, mode)
    noise: np.ndarray  # (mode,): the variance of one
    smoother: Smoother | None  # None for a whole field
    measured: np.ndarray | None  # (channel and point,): whether the readings are of those

    @property
    def count(self) -> float:
        return len(self.readings) if self.smoother else np.inf

    @classmethod
    def at_points(
        cls,
        own: Space,
        carrier: Domain,
        values: np.ndarray,
        noise: np.ndarray,
        measured: np.ndarray,
    ) -> "_Side":
        functionals = np.eye(len(values))[measured].reshape(measured.sum(), -1, own.size)
        smoother = Smoother(
            functionals, own.points, np.vstack([own.points, carrier.points]), carrier.bounds
        )
        return cls(own, carrier, values[measured], noise, smoother, measured)

    @classmethod
    def of_outputs(cls, found: Found, carrier: Domain) -> "_Side":
        own = found.data.geometry.outputs
        whole = found.whole
        noise = whole.noise / np.bincount(
            whole.owners,
            np.square(whole.design).sum(0) / np.bincount(whole.owners)[whole.owners] ** 2,
        )
        is_dead = found.rows.is_dead
        is_a_field = isinstance(own, Domain) and not found.data.geometry.is_at_sites
        if is_a_field and not is_dead.reshape(-1, own.size)[:, own.inside].any():
            return cls(own, carrier, found.output_shapes, noise, None, None)
        return cls.at_points(own, carrier, found.output_shapes, noise, ~is_dead)

    @classmethod
    def of_sources(cls, found: Found, weights: np.ndarray, carrier: Domain) -> "_Side":
        own = found.data.geometry.sources
        fit = found.fit
        f = found.rows.f
        # A drive has a norm of one, so its error is that of its mode's whole motion.
        powers = np.bincount(
            fit.owners, np.square(fit.design).sum(0) * np.square(fit.shapes).sum(1)
        )
        noise = fit.noise / powers
        if found.data.geometry.is_at_sites:
            values = found.combinations @ found.drives
            return cls.at_points(
                own, carrier, values, noise * np.square(abs(values)).sum(0), abs(f).sum(0) > 0
            )
        drives = f @ found.combinations
        functionals = (drives.T @ f).reshape(len(found.drives), -1, own.size) * weights
        smoother = Smoother(functionals, own.points, np.vstack([own.points] * 2), own.bounds)
        return cls(own, carrier, found.drives, noise, smoother, None)

    def shape(self, k: int, like: np.ndarray | None = None, other: Shape | None = None) -> Shape:
        """`like` is on the carrier, and `other` is this mode's shape on the other side."""
        own = self.own
        readings = self.readings[:, k]
        if self.smoother is None:
            values = readings.reshape(-1, own.size).T
            carried = values if own is self.carrier else own.interpolate(values, self.carrier)
            both = np.vstack([values, carried])
            return Shape(both, np.full(both.shape, self.noise[k]), 0 * readings)
        means = None
        if like is not None:
            flat = like.reshape(len(like), -1)
            here = flat if own is self.carrier else self.carrier.interpolation(own.points) @ flat
            here = here.reshape(own.size, *like.shape[1:])
            means = here, np.vstack([here, like])
        shape = self.smoother(readings, self.noise[k], means)
        if like is not None and other is not None:  # it is as unsure as what it is a multiple of
            values, variance = other.values[-len(like) :], other.variance[-len(like) :]
            theirs = np.sum(abs(values) ** 2 + variance) or 1
            ours = np.sum(abs(shape.values[own.size :]) ** 2)
            shape.variance[own.size :] += ours / theirs * variance
        if self.measured is not None:
            shape.values[: own.size].T[self.measured.reshape(-1, own.size)] = readings
        return shape
