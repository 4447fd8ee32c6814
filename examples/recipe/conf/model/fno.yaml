# @package _global_
name: fno
model:
  _target_: physicsnemo.models.fno.FNO
  in_channels: 1
  out_channels: 1
  dimension: 1
  latent_channels: 16
  num_fno_modes: 24
loss:
  _target_: __main__.plain_loss
  _partial_: true
  seed: ${seed}
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
  lr: ${learning_rate}
finish:
  _target_: __main__.save
  _partial_: true
