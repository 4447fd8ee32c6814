defaults:
  - _self_
  - model: gmgn  # or gl, or fno. Each also names its loss, optimizer and finish.

data: poisson1d.zarr  # from `gmgn generate` or `gmgn import`
out: outputs/recipe
seed: 0
epochs: 20
steps_per_epoch: 100
learning_rate: 1.0e-2

hydra:
  run:
    dir: ${out}
