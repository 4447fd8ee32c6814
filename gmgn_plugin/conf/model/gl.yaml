_target_: gmgn_plugin.GreenLearning
augmented: false
p: null
self_term: null
precision: float32
