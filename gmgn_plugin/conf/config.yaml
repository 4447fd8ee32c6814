# Every key is described in docs/commands.md. null means "chosen from the data".
defaults:
  - _self_
  - model: gmgn
  - recipe: default

seed: 0
model:
  quadrature: null
  network:
    kernel: null
training:
  device: null
  interface_penalty: 0.0
  true_domain: true
  tensorboard: false
  launch_logger: false
