"""What a user would pick instead. Each is tuned on the last fifth of the training pairs."""

from collections.abc import Callable
from itertools import product

import numpy as np
import torch
from physicsnemo.models.fno import FNO

from gmgn_plugin import solution_error
from gmgn_plugin.evaluation.least_squares import fit_least_squares
from gmgn_problems.axes import even_axes
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces.lagrange import grid_matrix

# From f on any even grid of the domain, to u on that grid.
Method = Callable[[np.ndarray], np.ndarray]

# By dimension. With the four trials, these cost at least as much as a default GreenMGNet run.
FNO_STEPS, FNO_MODES, FNO_RATES = {1: 4000, 2: 1200}, {1: (16, 48), 2: (8, 16)}, (3e-3, 1e-2)


def _resampled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    old, new = (even_axes([(0, 1)] * len(shape), sizes) for sizes in (values.shape[2:], shape))
    return (values.reshape(len(values), -1) @ grid_matrix(old, new, 4).T).reshape(-1, 1, *shape)


def least_squares(pairs: Pairs) -> Method:
    """The matrix knows one grid, so other grids go through cubic interpolation."""
    predict, grid = fit_least_squares(pairs), pairs.f.shape[2:]
    assert predict is not None
    return lambda f: _resampled(predict(_resampled(f, grid)), f.shape[2:])


def _fit_fno(pairs: Pairs, modes: int, rate: float, steps: int) -> Method:
    torch.manual_seed(0)
    dim, f_scale, u_scale = pairs.f.ndim - 2, pairs.f.std(), pairs.u.std()
    f, u = torch.tensor(pairs.f / f_scale).float(), torch.tensor(pairs.u / u_scale).float()
    # FNO's padding counts points, so it would change the operator from one grid to another.
    model = FNO(1, 1, dimension=dim, latent_channels=16, num_fno_modes=modes, padding=0)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, rate, total_steps=steps, pct_start=0.05
    )
    for _ in range(steps):
        # Random combinations of the samples tell FNO, too, that the system is linear.
        mix = torch.randn(16 if dim == 1 else 4, len(f)) / len(f) ** 0.5
        target = torch.tensordot(mix, u, 1).flatten(1)
        error = model(torch.tensordot(mix, f, 1)).flatten(1) - target
        optimizer.zero_grad()
        (error.norm(dim=1) / target.norm(dim=1)).mean().backward()
        optimizer.step()
        schedule.step()

    @torch.no_grad()
    def predict(new: np.ndarray) -> np.ndarray:
        parts = torch.tensor(new / f_scale).float().split(8)
        return u_scale * torch.cat([model(part) for part in parts]).numpy()

    return predict


def fno(pairs: Pairs, steps: int | None = None) -> Method:
    dim, kept = pairs.f.ndim - 2, len(pairs.f) * 4 // 5
    steps = steps or FNO_STEPS[dim]

    def validation_error(setting: tuple[int, float]) -> float:
        trial = _fit_fno(Pairs(pairs.f[:kept], pairs.u[:kept]), *setting, steps // 10)
        return solution_error(trial(pairs.f[kept:]), pairs.u[kept:])

    return _fit_fno(pairs, *min(product(FNO_MODES[dim], FNO_RATES), key=validation_error), steps)
