# Social-STAGE with the equations, sizes and schedule of the paper (sections III and V), for one fold of
# ETH/UCY. Its best numbers of modes are 9, 6, 7, 7 and 11 for eth, hotel, univ, zara1 and zara2.
model: social-stage
name: social-stage-paper
data: {fold: eth, sdd: "", kitti: "", observed: 8, future: 12, validation: clean}
augmentation: {mirror: 0, backwards: 0, scale: 0, jitter: 0, lift: 0, shorten: 0}
features: {graph: scene}
network: {modes: 9, residual: true}
training:
  epochs: 100
  steps: 0
  batch_size: 1  # scene
  learning_rate: 1.0e-4
  schedule: constant
  optimiser: adam
  weight_decay: 0
  gradient_limit: 0
  patience: 20
