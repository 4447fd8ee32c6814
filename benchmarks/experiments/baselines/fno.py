"""PhysicsNeMo's Fourier neural operator, padded, as the problems are not periodic.

Short trials on the last fifth of the training pairs choose its modes and learning rate.
"""

from itertools import product

import numpy as np
import torch
from physicsnemo.models.fno import FNO

from benchmarks.experiments.baselines.base import Baseline, flat
from gmgn_plugin import solution_error
from gmgn_problems.catalog.base import Benchmark
from gmgn_problems.catalog.mesh_problem import MeshProblem
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Space

# By dimension. With the four trials, these cost at least as much as a default GreenMGNet run.
STEPS, MODES, RATES = {1: 4000, 2: 3000}, {1: (16, 48), 2: (8, 16)}, (3e-3, 1e-2)
PERIOD = 9 / 8  # of the padded grid, in sides of the domain


def _network(shape: tuple[int, ...], modes: int) -> FNO:
    """Padding counts points, so each grid needs its own for the period to stay the same."""
    padding = round(PERIOD * (shape[0] - 1)) - shape[0]
    return FNO(1, 1, dimension=len(shape), latent_channels=16, num_fno_modes=modes, padding=padding)


class PaddedFNO(Baseline):
    @classmethod
    def suits(cls, problem: Benchmark) -> bool:
        return not isinstance(problem, MeshProblem)

    def __init__(self, pairs: Pairs, space: Space) -> None:
        super().__init__(pairs, space)
        (f, u), kept, steps = pairs, len(pairs.f) * 4 // 5, STEPS[space.dim]
        self._f_scale, self._u_scale = f.std(), u.std()

        def validation_error(setting: tuple[int, float]) -> float:
            self._train(f[:kept], u[:kept], *setting, steps // 10)
            return solution_error(self.predict(flat(f[kept:]), space), flat(u[kept:]))

        self._train(f, u, *min(product(MODES[space.dim], RATES), key=validation_error), steps)

    def _train(
        self, sources: np.ndarray, responses: np.ndarray, modes: int, rate: float, steps: int
    ) -> None:
        torch.manual_seed(0)
        f = torch.tensor(sources / self._f_scale).float()
        u = torch.tensor(responses / self._u_scale).float()
        model = _network(self.space.shape, modes)
        optimizer = torch.optim.Adam(model.parameters())
        schedule = torch.optim.lr_scheduler.OneCycleLR(
            optimizer, rate, total_steps=steps, pct_start=0.05
        )
        for _ in range(steps):
            # Random combinations of the samples tell FNO, too, that the system is linear.
            mix = torch.randn(16 if self.space.dim == 1 else 4, len(f)) / len(f) ** 0.5
            target = torch.tensordot(mix, u, 1).flatten(1)
            error = model(torch.tensordot(mix, f, 1)).flatten(1) - target
            optimizer.zero_grad()
            (error.norm(dim=1) / target.norm(dim=1)).mean().backward()
            optimizer.step()
            schedule.step()
        self._modes, self._weights = modes, model.state_dict()

    @torch.no_grad()
    def predict(self, f: np.ndarray, space: Space) -> np.ndarray:
        model = _network(space.shape, self._modes)
        model.load_state_dict(self._weights)
        parts = torch.tensor(f / self._f_scale).float().view(-1, 1, *space.shape).split(8)
        return self._u_scale * flat(torch.cat([model(part) for part in parts]).numpy())
