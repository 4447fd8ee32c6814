"""The terms of a system with memory: stable modes beside the steady kernel G.

    G(x, y; s) = G(x, y) + sum_k Re' [ a_k(x) b_k(y) (-s) / (s - p_k) ],        Re p_k < 0,

where Re' is the mean of a term and the same with a, b and p conjugated, and s = i omega. Each term
is a mode's lag behind the source (holds.py), and so is zero in a steady state. Its own share of G
is Re a b. Some modes of a sweep are kept apart: the network's kernel lacks their share, and it is
added here. That of a mode below the lowest line may be far larger than anything measured.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import nn

from gmgn_plugin.familiarity import UnfamiliarSourceWarning
from gmgn_plugin.models.terms.holds import HOLDS, Clock
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.frozen.low_rank import LowRank
from gmgn_plugin.tensor_parts import as_parts, from_parts
from gmgn_problems.axes import even_axes
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry, Grid, Space
from gmgn_problems.spaces.base import Domain

POINTS_BETWEEN_SITES = {1: 401, 2: 57, 3: 21}  # by dimension
SAME_POINT = 1e-9  # of the domain's side
CHUNK = 256  # times
BEYOND_THE_BAND = 0.01  # of a source's power


class OutsideTheBandWarning(UnfamiliarSourceWarning):
    pass


class Tables(NamedTuple):
    """Shapes are (point, channel, mode). Those on the carrier are interpolated between points."""

    poles: np.ndarray  # in radians per unit of time
    is_apart: np.ndarray
    band: np.ndarray  # the lowest and the highest frequency that the data showed, in cycles
    hold: np.ndarray  # its place in `HOLDS`
    at_outputs: np.ndarray  # a, on the model's own points
    at_sources: np.ndarray  # b
    carried_outputs: np.ndarray
    carried_sources: np.ndarray
    output_variance: np.ndarray  # on the carrier
    source_variance: np.ndarray


def carrier_of(geometry: Geometry) -> Domain:
    if not geometry.is_at_sites:
        return geometry.sources
    return Grid(even_axes(geometry.bounds, [POINTS_BETWEEN_SITES[geometry.dim]] * geometry.dim))


def lag_at(poles: Any, omega: Any) -> np.ndarray:
    """z / f - 1, for exp(i omega t)."""
    return -1j * omega / (1j * omega - poles)


class Modes(nn.Module):
    """Until it is filled it has no buffers, so a checkpoint's own say how large they are."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self._geometry = geometry
        self.register_load_state_dict_pre_hook(Modes._make_room)

    def fill(self, tables: Tables | None) -> None:
        for name in Tables._fields:
            values = tables and as_parts(torch.tensor(np.array(getattr(tables, name)) * 1.0))
            self.register_buffer(name, values)

    def _make_room(self, state: dict[str, torch.Tensor], prefix: str, *_: Any) -> None:
        for name in Tables._fields:
            saved = state.get(prefix + name)
            self.register_buffer(name, None if saved is None else torch.empty_like(saved))

    @property
    def are_known(self) -> bool:
        return self._buffers.get("poles") is not None

    @property
    def tables(self) -> Tables:
        if not self.are_known:
            raise InputError(
                "This model is steady. Train on records, with --time, or on a sweep, with "
                "'frequency'; after a loop of your own, call finish(model, data)."
            )
        parts = (self.get_buffer(name).cpu().double() for name in Tables._fields)
        return Tables._make(from_parts(part).numpy() for part in parts)

    @property
    def are_in_the_steady_kernel(self) -> bool:
        return self.are_known and bool(self.get_buffer("is_apart").any())

    def _carried(self, table: np.ndarray, points: np.ndarray) -> np.ndarray:
        if not table.size:
            return np.zeros((len(points), *table.shape[1:]))
        values = carrier_of(self._geometry).interpolation(points) @ table.reshape(len(table), -1)
        return values.reshape(len(points), *table.shape[1:])

    def _shapes(self, own: Space, known: np.ndarray, carried: np.ndarray, at: Any) -> np.ndarray:
        """What was measured at a point holds there."""
        if at is own:
            return known
        points = at.points if isinstance(at, Space) else at
        distance, nearest = KDTree(own.points).query(points)
        is_own = distance <= SAME_POINT * np.ptp(own.bounds)
        return np.where(is_own[:, None, None], known[nearest], self._carried(carried, points))

    def shapes(self, x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        """a and b, on two spaces or at two lists of points."""
        tables = self.tables
        own = self._geometry
        return (
            self._shapes(own.outputs, tables.at_outputs, tables.carried_outputs, x),
            self._shapes(own.sources, tables.at_sources, tables.carried_sources, y),
        )

    def gains(self, frequency: Any) -> tuple[np.ndarray, np.ndarray]:
        """(..., mode): what multiplies a b, and what its conjugate. No frequency is steady."""
        tables = self.tables
        omega = np.zeros(1)
        if frequency is not None:
            omega = 2 * np.pi * np.asarray(frequency, float)[..., None]
            self._warn_outside(abs(omega) / (2 * np.pi), 1.0)
        own, mirrored = (lag_at(poles, omega) for poles in (tables.poles, tables.poles.conj()))
        return (own + tables.is_apart) / 2, (mirrored + tables.is_apart) / 2

    def _warn_outside(self, frequencies: np.ndarray, shares: Any) -> None:
        low, high = self.tables.band
        is_outside = (frequencies < low * (1 - 1e-6)) | (frequencies > high * (1 + 1e-6))
        if np.sum(is_outside * shares) > BEYOND_THE_BAND:
            warnings.warn(
                f"The source has frequencies outside the measured band, {low:.4g} to {high:.4g}, "
                "where G is only extrapolated. Measure there too.",
                OutsideTheBandWarning,
                stacklevel=4,
            )

    def kernel(self, x: np.ndarray, y: np.ndarray, frequency: Any = None) -> np.ndarray:
        """What the modes add to the network's: (points, out, in)."""
        a, b = self.shapes(x, y)
        own, mirrored = (gain[..., None, :] for gain in self.gains(frequency))
        added = (a * own) @ b.swapaxes(1, 2) + (a.conj() * mirrored) @ b.conj().swapaxes(1, 2)
        return added.real if frequency is None else added

    def variance(self, x: np.ndarray, y: np.ndarray, frequency: Any = None) -> np.ndarray:
        """Of that, as far as the shapes are unknown between the measured points."""
        tables = self.tables
        a, b = (np.square(abs(shapes)) for shapes in self.shapes(x, y))
        # A shape errs in its own phase, in which a mode's two halves may all but cancel.
        squares = np.square(tables.at_outputs).sum((0, 1)) * np.square(tables.at_sources).sum(
            (0, 1)
        )
        own, mirrored = self.gains(frequency)
        powers = np.square(abs(own * np.exp(1j * np.angle(squares)) + mirrored))[..., None, :]
        of_a = self._carried(tables.output_variance, x).clip(min=0)
        of_b = self._carried(tables.source_variance, y).clip(min=0)
        return (of_a * powers) @ (b + of_b).swapaxes(1, 2) + (a * powers) @ of_b.swapaxes(1, 2)

    def still_to_come(self, x: np.ndarray, y: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Of G, at the time t after a unit step: (points, out, in)."""
        a, b = self.shapes(x, y)
        decay = np.exp(t.clip(min=0)[..., None] * self.tables.poles)[..., None, :]
        return ((a * decay) @ b.swapaxes(1, 2)).real

    def low_rank(self, target: Geometry, weights: np.ndarray, frequency: Any = None) -> LowRank:
        """For a frozen operator. `weights` are those of its source's points."""
        a, b = self.shapes(target.outputs, target.sources)
        b = b * weights[:, None, None]
        gains = np.concatenate(self.gains(frequency))
        device = self.get_buffer("poles").device
        fields, moments = [a, a.conj()], [b, b.conj()]
        if frequency is None:  # in real numbers
            fields, moments, gains = [a.real, -a.imag], [b.real, b.imag], 2 * gains.real

        def table(parts: list[np.ndarray]) -> torch.Tensor:
            return torch.tensor(np.dstack(parts), device=device).transpose(0, 1).flatten(0, 1)

        mixing = torch.tensor(np.eye(1 + len(gains))[None, :, 1:] * gains, device=device)
        strengths, no_g = torch.zeros(1, a.shape[1], 1), torch.zeros(0, 0)
        return LowRank(table(moments), mixing, table(fields).T, strengths, None, no_g, None)

    def swept(self, f: np.ndarray, frequencies: np.ndarray, steady: FrozenOperator) -> np.ndarray:
        """u, from f (sample, line, in, *grid). `steady` is the network's kernel, with no offset."""
        a, b = self.shapes(steady.geometry.outputs, steady.geometry.sources)
        forces = f.reshape(*f.shape[:3], -1) * steady.source_weights
        u = _applied(steady, f)
        own, mirrored = self.gains(frequencies)
        for gain, moved, driven in (own, a, b), (mirrored, a.conj(), b.conj()):
            motions = np.tensordot(forces, driven, ([2, 3], [1, 0])) * gain
            u = u + np.tensordot(motions, moved.T, 1).reshape(u.shape)
        return u

    def simulated(self, f: np.ndarray, t: np.ndarray, steady: FrozenOperator) -> np.ndarray:
        """u from rest, from f (record, time, in, *grid). `steady` is the network's kernel."""
        tables = self.tables
        clock = Clock(t, list(HOLDS)[int(tables.hold)])
        f = f.swapaxes(0, 1)
        u = _applied(steady, clock.held(f))
        a, b = self.shapes(steady.geometry.outputs, steady.geometry.sources)
        forces = f.reshape(*f.shape[:3], -1) * steady.source_weights
        drives = np.tensordot(forces, b, ([2, 3], [1, 0]))
        if len(t) > 2 and drives.any():
            change = (drives - drives.mean(0)) * np.hanning(len(t))[:, None, None]
            power = np.square(abs(np.fft.fft(change, axis=0))).sum((1, 2))
            frequencies = abs(np.fft.fftfreq(len(t), np.ptp(t) / (len(t) - 1)))
            # Slow change is the steady kernel's, unless that is only extrapolated.
            is_free = (abs(tables.poles) < 2 * np.pi * tables.band[0]).any()
            lowest = 0 if is_free else tables.band[0]
            self._warn_outside(frequencies.clip(min=lowest), power / (power.sum() or 1))
        motions = np.zeros(drives.shape, complex)
        for k, pole in enumerate(tables.poles):
            motions[..., k] = clock.lag(complex(pole), drives[..., k])
        motions += tables.is_apart * clock.held(drives)
        both = np.concatenate([motions.real, -motions.imag], 2)
        added = np.tensordot(both, np.concatenate([a.real, a.imag], 2).T, 1)
        return (u + added.reshape(u.shape)).swapaxes(0, 1)


def _applied(operator: FrozenOperator, f: np.ndarray) -> np.ndarray:
    """To fields with two leading axes, some at a time."""
    fields = f.reshape(-1, *f.shape[2:])
    u = np.concatenate([operator(fields[k : k + CHUNK]) for k in range(0, len(fields), CHUNK)])
    return u.reshape(*f.shape[:2], *u.shape[1:])
