# @package _global_
model:
  network:
    width: null
    depth: null
    activation: silu
    features: null
    compiled: true
    singularity: auto
training:
  protocol: solved
  steps: null
  optimizer: soap
  learning_rate: null
  pairs: null
  mixing: true
  offset: auto
