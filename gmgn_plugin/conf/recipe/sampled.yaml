# @package _global_
# The default recipe of release 0.1.0, with which its runs resume and repeat.
model:
  network:
    width: 64
    depth: 4
    activation: silu
    features: null
    compiled: true
training:
  protocol: sampled
  steps: null
  optimizer: soap
  learning_rate: 1.0e-2
  pairs: null
  mixing: true
  offset: true
