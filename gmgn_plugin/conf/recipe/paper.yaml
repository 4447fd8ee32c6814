# @package _global_
model:
  self_term: false
  network:
    width: 50
    depth: 4
    activation: rational
    features: []
    compiled: true
training:
  protocol: paper
  steps: null
  optimizer: adam
  learning_rate: 1.0e-2
  batch_size: null
