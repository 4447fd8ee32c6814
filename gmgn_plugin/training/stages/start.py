"""Starts a kernel of known shape from the multiple of that shape that fits best."""

import torch

from gmgn_plugin.ranks import on_first_rank
from gmgn_plugin.training.fit import Fit
from gmgn_plugin.training.linear_fit import best_weights, spread_points
from gmgn_plugin.training.losses.samples import Samples
from gmgn_plugin.training.stages.base import Stage

POINTS, SAMPLES = 48, 24


class Start(Stage):
    @torch.no_grad()
    def run(self, fit: Fit) -> None:
        model, parts = fit.model, fit.model.network.starting_parts()
        if not parts:
            return
        f, u = (part[:SAMPLES] for part in fit.task.pairs)
        samples = Samples.of(model, f, u, False, torch.float64, fit.task.with_offset)
        chosen = spread_points(samples, POINTS, line=False)
        solved = on_first_rank(best_weights, model, parts, samples, chosen)
        for part, weights in zip(parts, solved.weights, strict=True):
            part.weights = weights.to(model.device)
