# gre-paper-vanilla, cut to what one core trains in an hour: see docs/gre.md.
model: gre
name: gre-paper-small-vanilla
data: {ethucy: "", kitti: "", argoverse: "", observed: 8, future: 12, balance: 0, targets: 8, validation_moments: 100}
augmentation: {mirror: 0, scale: 0, jitter: 0, lift: 0, shorten: 0}
features: {source: camera, frame: view, frames: 8, stride: 1, size: 80, pixels: 128}
network:
  spatial: [8, 8, 16, 16, 32, 32, 64, 64]
  strides: [2, 1, 2, 1, 2, 1, 2, 2]
  spatial_dropout: [0, 0, 0, 0, 0, 0.2, 0, 0.5]
  temporal: [64, 32, 16]
  relation_size: 256
  relation_dropout: 0.5
  size: 128
  position_scale: 32
  seed_size: 4
  decoder: [128, 64, 32, 16, 16]
  refine: false
  refine_kernel: 7
  loss: squared
  drawn_maps: 0
training:
  epochs: 36
  steps: 500
  batch_size: 5  # moments, with 16 targets on average
  learning_rate: 5.0e-4
  schedule: linear
  optimiser: adam
  weight_decay: 0
  gradient_limit: 0
  patience: 220
