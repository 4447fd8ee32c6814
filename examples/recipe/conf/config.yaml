defaults:
  - model: gmgn  # or gl, or fno
  - _self_

data: poisson1d.zarr  # from `gmgn generate` or `gmgn import`
out: outputs/recipe
seed: 0
epochs: 20
steps_per_epoch: 100
learning_rate: 1.0e-2

hydra:
  run:
    dir: ${out}
