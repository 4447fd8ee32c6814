# Every key is described in docs/commands.md. null means "chosen from the data".
defaults:
  - _self_
  - model: gmgn
  - recipe: default

seed: 0
training:
  device: null
  interface_penalty: 0.0
