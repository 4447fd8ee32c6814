# @package _global_
model:
  network:
    width: 64
    depth: 4
    activation: silu
    features: null
    compiled: true
    singularity: auto
training:
  protocol: solved
  steps: null
  optimizer: soap
  learning_rate: 1.5e-2
  pairs: null
  mixing: true
  offset: auto
