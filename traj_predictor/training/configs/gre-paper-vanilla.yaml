# The paper's first stage, GRE_Vanilla: see gre-paper.yaml.
model: gre
name: gre-paper-vanilla
data: {ethucy: "", kitti: "", argoverse: "", observed: 8, future: 12, balance: 0, targets: 1, validation_moments: 200}
augmentation: {mirror: 0, scale: 0, jitter: 0, lift: 0, shorten: 0}
features: {source: camera, frame: view, frames: 8, stride: 1, size: 80, pixels: 256}
network:
  spatial: [32, 32, 64, 64, 128, 128, 256, 256]
  strides: [2, 1, 2, 1, 2, 1, 2, 2]
  spatial_dropout: [0, 0, 0, 0, 0, 0.2, 0, 0.5]
  temporal: [256, 128, 64]
  relation_size: 256
  relation_dropout: 0.5
  size: 128
  position_scale: 32
  seed_size: 4
  decoder: [512, 256, 128, 64, 32]
  refine: false
  refine_kernel: 7
  loss: squared
  drawn_maps: 0
training:
  epochs: 220
  steps: 0
  batch_size: 30
  learning_rate: 5.0e-4
  schedule: plateau
  optimiser: adam
  weight_decay: 0
  gradient_limit: 0
  patience: 220
