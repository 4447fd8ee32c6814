_target_: gmgn_plugin.GreenMGNet
levels: null
correction_range: null
order: null
self_term: null
precision: float32
network:
  symmetric: null
  interface: null
