"""A candidate's first model: with the data's units taken out, and its known shape fitted."""

import torch

from gmgn_plugin.fitting.candidate import Candidate, Parts, build, origin_of
from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.solves.linear_parts import best_weights, set_weights, spread_points
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.survey.spread import spread

# So few weights need few readings.
POINTS = 48
SAMPLES = 24


def scaled(task: Task, parts: Parts) -> GreenModel:
    model = build(task, parts)
    f, u = model.checked_pairs(*task.pairs)
    gains = model.gains_for(f, u)
    if model.network.reciprocal:  # a symmetric network then makes a symmetric G
        gains = (gains[0] * gains[0].T).sqrt(), (gains[1] * gains[1].T).sqrt()
    model.use_gains(*gains)
    model.scale_gains(task.survey.reduction.channel_sizes)
    return model


@torch.no_grad()
def started(task: Task, candidate: Candidate) -> GreenModel:
    if candidate.weights:
        model = build(task, candidate.parts)
        model.load_state_dict(model.state_dict() | candidate.weights)
        origin_of(model).is_continued = True
        return model
    model = scaled(task, candidate.parts)
    if parts := model.network.starting_parts():
        f, u = spread(task.pairs, SAMPLES)
        samples = Samples.of(model, f, u, False, torch.float64, task.survey.centred)
        chosen = spread_points(samples, POINTS, line=False)
        set_weights(parts, best_weights(model, parts, samples, chosen).weights)
    return model
