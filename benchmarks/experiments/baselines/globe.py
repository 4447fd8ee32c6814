"""PhysicsNeMo's GLOBE, from the boundary values of a plane mesh to u inside, for a fixed source.

Short trials on a fifth of the training samples choose its learning rate and its hyperlayers.
"""

import time
from itertools import product

import numpy as np
import torch
from physicsnemo.mesh import Mesh
from physicsnemo.models.globe import GLOBE
from pytorch_optimizer import SOAP
from scipy.spatial import KDTree

from benchmarks.experiments.baselines.base import flat
from gmgn_plugin import solution_error
from gmgn_problems.dataset import Dataset

RATES = (3e-3, 1e-2)
HYPERLAYERS = (0, 1)
TRIAL_SHARE = 0.08  # of the time, for each
POINTS_A_STEP = 128
LENGTHS = {"near": torch.tensor(0.05), "far": torch.tensor(0.5)}


class Globe:
    """The constructor fits it, in about so many seconds."""

    def __init__(self, data: Dataset, seconds: float) -> None:
        mesh, g = data.geometry.mesh, data.train_conditions.g
        assert mesh is not None and g is not None and data.boundary_points is not None
        self._points = torch.tensor(mesh.points).float()
        self._edges = torch.tensor(mesh.boundary.nodes)
        self._driven = KDTree(mesh.points).query(data.boundary_points)[1]
        u = flat(data.train.u)
        self._scale = u.std()
        kept = len(u) * 4 // 5

        def validation_error(setting: tuple[float, int]) -> float:
            self._train(g[:kept], u[:kept], *setting, TRIAL_SHARE * seconds)
            return solution_error(self.predict(g[kept:]), u[kept:])

        settings = list(product(RATES, HYPERLAYERS))
        self.setting = min(settings, key=validation_error)
        self._train(g, u, *self.setting, (1 - len(settings) * TRIAL_SHARE) * seconds)

    def _response(self, g: np.ndarray, points: torch.Tensor) -> torch.Tensor:
        at_nodes = torch.zeros(len(self._points))
        at_nodes[self._driven] = torch.tensor(g / self._scale).float()
        walls = Mesh(self._points, self._edges, cell_data={"g": at_nodes[self._edges].mean(1)})
        fields = self._model(points, {"wall": walls}, LENGTHS, prediction_chunk_size=None)
        return fields.point_data["u"]

    def _train(
        self, g: np.ndarray, u: np.ndarray, rate: float, hyperlayers: int, seconds: float
    ) -> None:
        torch.manual_seed(0)
        self._model = GLOBE(
            n_spatial_dims=2,
            output_schema={"u": {"rank": 0}},
            boundary_source_schemas={"wall": {"g": {"rank": 0}}},
            reference_length_names=list(LENGTHS),
            reference_area=1.0,
            n_communication_hyperlayers=hyperlayers,
            n_latent_scalars=4,
            n_latent_vectors=2,
            hidden_layer_sizes=[32, 32],
            theta=1.0,
            use_gradient_checkpointing=False,
        )
        optimizer = SOAP(self._model.parameters(), weight_decay=0.0)
        targets = torch.tensor(u / self._scale).float()
        start = time.perf_counter()
        self.steps = 0
        while (done := (time.perf_counter() - start) / seconds) < 1:
            optimizer.param_groups[0]["lr"] = rate * min(done / 0.03, 1 - done)
            sample = int(torch.randint(len(g), ()))
            some = torch.randperm(len(self._points))[:POINTS_A_STEP]
            missed = self._response(g[sample], self._points[some]) - targets[sample, some]
            optimizer.zero_grad()
            missed.square().mean().sqrt().backward()
            torch.nn.utils.clip_grad_norm_(self._model.parameters(), 1.0)
            optimizer.step()
            self.steps += 1

    @torch.no_grad()
    def predict(self, g: np.ndarray) -> np.ndarray:
        return self._scale * np.stack([self._response(one, self._points).numpy() for one in g])
