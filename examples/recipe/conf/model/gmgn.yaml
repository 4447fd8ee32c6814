# @package _global_
name: gmgn
model:
  _target_: gmgn_plugin.design
  data: ${data}
  overrides: ["model=${name}", "seed=${seed}"]
loss:
  _target_: gmgn_plugin.SampledLoss
  _partial_: true
  seed: ${seed}
optimizer:
  _target_: pytorch_optimizer.SOAP
  _partial_: true
  lr: ${learning_rate}
  betas: [0.95, 0.99]
  weight_decay: 0
  _convert_: all
finish:
  _target_: gmgn_plugin.finish
  _partial_: true
  force: true
