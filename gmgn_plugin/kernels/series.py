"""AugNN on a line, with a smooth series beside it.

    G(x, y) = AugNN(x, y) + sum_ij c_ij^(piece) T_i(x) T_j(y) + ln|x - y| sum_ij l_ij T_i(x) T_j(y)

T are Chebyshev's polynomials, and the pieces are AugNN's: x < y and x >= y. G is linear in the
coefficients, so they are solved for, not trained. They give kernels with smooth pieces to nearly
the data's precision, and leave sharp layers to the network. For a fractional operator, with an
exponent p, (|x - y|^p - 1) / p takes the place of the logarithm, which is its limit at p = 0.

The prior on a coefficient falls like decay^(i + j). It can also make the series symmetric, and give
it the shape of a source with its image in a wall where u is zero: a factor (1 + min(x, y)) for the
low wall, and (1 - max(x, y)) for the high one. For waves, the prior falls only from the degree that
a wave has across the line.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebmulx
from scipy.linalg import block_diag
from torch import Tensor

from gmgn_plugin.kernels.augnn import AugNN
from gmgn_plugin.kernels.base import Kernel, LinearPart, Prior
from gmgn_plugin.kernels.network_head import NetworkHead
from gmgn_plugin.kernels.smooth_rest import chebyshev
from gmgn_plugin.native.eager import is_eager
from gmgn_problems.errors import InputError, require_integer

DEGREE = 30  # of the series on each piece
LOG_DEGREE = 6  # of the one that multiplies the logarithm
# A term whose prior is below this changes nothing in single precision.
NEGLIGIBLE = 1e-7
CHUNK = 2**12  # pairs whose polynomials fit in the cache
DISTANCE_ON_DIAGONAL = 0.01  # in half sides; the quadrature takes it out again
# From this exponent on, the diagonal has its true value. Below, that is vast or infinite.
LEAST_EXPONENT_OF_A_CUSP = 0.1


def terms_up_to(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The degrees (i, j) with i + j <= degree."""
    i, j = np.indices((degree + 1, degree + 1)).reshape(2, -1)
    return i[i + j <= degree], j[i + j <= degree]


class Series(AugNN):
    """`degree` is the series' total degree. With `periodic`, the logarithm wraps around too.

    `wavenumber` is in radians per unit of length, if G oscillates. `exponent` is that of a
    fractional power of |x - y|.
    """

    coefficients: Tensor  # (lower piece, upper piece, logarithm; i; j; out; in)

    def __init__(
        self,
        dim: int = 1,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        degree: int = DEGREE,
        periodic: bool = False,
        wavenumber: float = 0.0,
        exponent: float = 0.0,
        **options: Any,
    ) -> None:
        if dim != 1:
            raise InputError("The series kernel is for 1D data. Use kernel=singular or augnn.")
        require_integer("degree", degree, 2)
        if not exponent > -1:
            raise InputError(f"exponent is {exponent}. G is integrable only above -1.")
        super().__init__(dim, in_channels, out_channels, **options)
        self.degree = degree
        self.periodic = periodic
        self.exponent = exponent
        self.wave_degree = wavenumber * float(self.half_sides[0])
        shape = (3, degree + 1, degree + 1, *self.channels)
        self.register_buffer("coefficients", torch.zeros(shape, dtype=self.dtype))
        # Until the series is solved for, training need not evaluate it.
        self.in_use = False
        self._degree_in_use = degree
        self.register_load_state_dict_post_hook(Series.notice_coefficients)

    @classmethod
    def default_options(cls) -> dict[str, Any]:
        return AugNN.default_options() | super().default_options()

    def notice_coefficients(self, *_: object) -> None:
        self.in_use = bool(self.coefficients.any())
        # A quickly decaying prior leaves most coefficients exactly zero.
        self._degree_in_use = max([1, *self.coefficients.nonzero()[:, 1:3].flatten().tolist()])

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        if not self.in_use:
            return super().with_local_terms(x, y)
        if self._network_is_silent(x, y):
            zeros = super().with_local_terms(x[:1], y[:1])
            values, local = (part.new_zeros(len(x), *part.shape[1:]) for part in zeros)
        else:
            values, local = super().with_local_terms(x, y)
        chunks = zip(x.split(CHUNK), y.split(CHUNK), strict=True)
        series = torch.cat([self._series(*chunk) for chunk in chunks])
        return (values + series.view(values.shape)).to(values.dtype), local

    def _network_is_silent(self, x: Tensor, y: Tensor) -> bool:
        """Where the series sufficed, its last layer is still zero. A GPU would stall to tell."""
        head = self.layers.matrices[-1]
        is_plain = head.is_cpu and not torch.is_grad_enabled() and is_eager(x, y, head)
        return is_plain and not head.any()

    def _series(self, x: Tensor, y: Tensor) -> Tensor:
        terms = self._degree_in_use + 1
        in_x, in_y, factors = self.polynomials_and_factors(x, y, self._degree_in_use)
        coefficients = self.coefficients[:, :terms, :terms].double()
        summed_over_j = (in_y @ coefficients.movedim(2, 0).flatten(1)).view(len(x), 3, terms, -1)
        return ((summed_over_j * in_x[:, None, :, None]).sum(2) * factors[..., None]).sum(1)

    def polynomials_and_factors(
        self, x: Tensor, y: Tensor, degree: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """T_i(x) and T_j(y), each (points, degree + 1), and what multiplies the three series."""
        precision = x.dtype
        x, y = self._to_unit(x, y)
        offset = x - y
        side = self._sides.of(offset.detach(), precision)
        distance = offset[0].abs()
        on_diagonal = side == 0
        if self.periodic:
            on_diagonal = (
                self._sides.of(torch.minimum(distance, 2 - distance)[None], precision) == 0
            )
            distance = (math.pi / 2 * distance).sin().abs() * (2 / math.pi)
        singularity = self._singularity(distance, on_diagonal)
        factors = torch.stack([(side < 0).double(), (side >= 0).double(), singularity], dim=1)
        return chebyshev(x[0], degree).T, chebyshev(y[0], degree).T, factors

    def _singularity(self, distance: Tensor, on_diagonal: Tensor) -> Tensor:
        logarithm = torch.where(on_diagonal, DISTANCE_ON_DIAGONAL, distance).log()
        if not self.exponent:
            return logarithm
        power = (self.exponent * logarithm).expm1() / self.exponent
        if self.exponent < LEAST_EXPONENT_OF_A_CUSP:
            return power
        return torch.where(on_diagonal, -1 / self.exponent, power)

    @property
    def is_singular(self) -> bool:
        """Whether the solve has made use of the logarithm, or of the power in its place."""
        return bool(self.coefficients[2].any())

    def linear_parts(self) -> list[LinearPart]:
        return [SeriesCoefficients(self), _HeadAlone(self)]


class _HeadAlone(NetworkHead):
    def basis(self) -> Kernel:
        twin = super().basis()
        twin.in_use = False  # type: ignore[assignment]
        return twin


class SeriesCoefficients(LinearPart):
    trained = False

    def __init__(self, kernel: Series) -> None:
        self._kernel = kernel
        self._degrees = kernel.degree, kernel.degree, min(LOG_DEGREE, kernel.degree)
        terms = [terms_up_to(degree) for degree in self._degrees]
        self._series = np.concatenate([np.full(len(i), k) for k, (i, _) in enumerate(terms)])
        self._i, self._j = (np.concatenate(degrees) for degrees in zip(*terms, strict=True))

    @property
    def options(self) -> dict[str, Sequence[Any]]:
        if self._kernel.wave_degree:  # its solves are large, so fewer are tried
            return {
                "decay": (0.6, 0.45, 0.3, 0.75, 0.9),
                "symmetric": (True, False),
                "logarithm": (False,),
                "zero_walls": ((False, False),),
            }
        return {
            "decay": (0.3, 0.45, 0.6, 0.75, 0.9, 0.15, 0.03, 0.001),
            "symmetric": (True,) if self._kernel.symmetric else (True, False),
            "logarithm": (False, True),
            "zero_walls": ((False, False), (True, True), (True, False), (False, True)),
        }

    def basis(self) -> Kernel:
        return _EachTerm(self._kernel, self._series, self._i, self._j)

    @property
    def weights(self) -> Tensor:
        return self._kernel.coefficients[self._series, self._i, self._j].movedim(0, -1)

    @weights.setter
    def weights(self, weights: Tensor) -> None:
        coefficients = self._kernel.coefficients
        coefficients[self._series, self._i, self._j] = weights.movedim(-1, 0).to(coefficients)
        self._kernel.notice_coefficients()

    def prior(self, **options: Any) -> Prior:
        decay = options["decay"]
        symmetric = options["symmetric"]
        low, high = options["zero_walls"]
        highest = math.floor(math.log(NEGLIGIBLE) / math.log(decay))
        degree = self._kernel.degree
        i, j = terms_up_to(degree - low - high)
        beyond = (np.stack([i, j]) - self._kernel.wave_degree).clip(min=0).sum(0)
        i, j, beyond = (values[beyond <= highest] for values in (i, j, beyond))
        # As columns of coefficients (i, j, term): in the lower piece, min(x, y) is x.
        rising = _times_linear(degree, 1) if low else np.eye(degree + 1)
        falling = _times_linear(degree, -1) if high else np.eye(degree + 1)
        lower = rising[:, None, i] * falling[None, :, j] * decay**beyond
        rows = terms_up_to(degree)
        pieces = lower[rows], lower.swapaxes(0, 1)[rows]
        smooth = np.vstack(pieces) if symmetric else block_diag(*pieces)

        i, j = terms_up_to(self._degrees[2])
        singular = np.diag(decay ** (i + j))
        if symmetric:
            singular = ((i[:, None] == j) & (j[:, None] == i)) @ singular + singular
        return block_diag(smooth, singular if options["logarithm"] else singular[:, :0])


def _times_linear(degree: int, slope: int) -> np.ndarray:
    """Multiplication by 1 + slope t, on Chebyshev coefficients below the highest."""
    matrix = np.eye(degree + 1)
    for k in range(degree):
        matrix[: k + 2, k] += slope * chebmulx(np.eye(k + 1)[k])
    return matrix


class _EachTerm(Kernel):
    """One output channel for each coefficient."""

    def __init__(self, kernel: Series, series: np.ndarray, i: np.ndarray, j: np.ndarray) -> None:
        super().__init__(1, 1, len(series), kernel.box.tolist(), kernel.self_term, "float64")
        self._evaluate = partial(kernel.polynomials_and_factors, degree=kernel.degree)
        self._series, self._i, self._j = (torch.tensor(index) for index in (series, i, j))

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        in_x, in_y, factors = (part.T.contiguous() for part in self._evaluate(x, y))
        values = (in_x[self._i] * in_y[self._j] * factors[self._series]).T[..., None]
        return values, values.new_zeros(()).expand_as(values)[:, None]
