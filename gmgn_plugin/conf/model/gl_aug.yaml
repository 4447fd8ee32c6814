_target_: gmgn_plugin.GreenLearning
augmented: true
p: null
self_term: null
precision: float32
network:
  symmetric: null
  interface: null
