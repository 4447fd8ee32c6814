"""Random source terms, as Fourier series, so that one seed gives one function on any grid.

    f(s) = Re sum_k c_k exp(2 pi i k . s / period),    s in the unit interval, square or cube

In 1D the variances of c_k follow the spectrum of exp(-(s - t)^2 / (2 l^2)). Otherwise they are
equal on a disk of k: the smooth random functions of Filip, Javeed and Trefethen (2019).
"""

from dataclasses import dataclass

import numpy as np

from gmgn_problems.errors import require_memory


@dataclass(frozen=True)
class FourierSeries:
    """`coefficients` (sample, *modes) go with the angular `frequencies`, the same on each axis."""

    coefficients: np.ndarray
    frequencies: np.ndarray

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, samples: slice | np.ndarray) -> "FourierSeries":
        return FourierSeries(self.coefficients[samples], self.frequencies)

    def on_grid(self, axes: list[np.ndarray]) -> np.ndarray:
        """Values (sample, *grid), for axes in unit coordinates."""
        values = self.coefficients
        for axis in axes[:-1]:
            values = np.tensordot(values, np.exp(1j * np.outer(self.frequencies, axis)), (1, 0))
        phase = np.outer(self.frequencies, axes[-1])
        parts = np.concatenate([values.real, -values.imag], axis=1)
        return np.tensordot(parts, np.concatenate([np.cos(phase), np.sin(phase)]), (1, 0))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Values (sample, point), for points (point, dim) in unit coordinates."""
        used = self.coefficients.any(0)
        waves = self.frequencies[np.argwhere(used)]
        amplitudes = self.coefficients[:, used]
        phases = (waves @ some.T for some in np.array_split(points, len(points) // 4096 + 1))
        return np.hstack(
            [amplitudes.real @ np.cos(p) - amplitudes.imag @ np.sin(p) for p in phases]
        )


def random_forcings(
    rng: np.random.Generator, count: int, dim: int, length_scale: float
) -> FourierSeries:
    """Unit-variance functions; `length_scale` is l in 1D, and the wavelength otherwise."""
    require_memory(
        50 * count * (3 / length_scale) ** dim, "Drawing the forcings", "Raise the length scale."
    )
    if dim == 1:
        # The covariance is under 1e-13 at 8 l, so the period does not show on [0, 1].
        period = 1 + 8 * length_scale
        frequencies = 2 * np.pi / period * np.arange(np.ceil(2 * period / length_scale))
        variance = np.exp(-((frequencies * length_scale) ** 2) / 2)
        variance[0] /= 2
    else:
        radius = round(1.2 / length_scale + 2)
        modes = np.arange(-radius, radius + 1)
        frequencies = 2 * np.pi * modes / (radius * length_scale)
        variance = (sum(k**2 for k in np.ix_(*[modes] * dim)) <= radius**2) * np.ones(1)
    normal = rng.standard_normal((count, *variance.shape, 2)) @ np.array([1, 1j])
    return FourierSeries(normal * np.sqrt(variance / variance.sum()), frequencies)
