# @package _global_
defaults:
  - gmgn
  - _self_

name: gl
