# IA-PTP with the equations, sizes and schedule of the thesis (chapter 3 and section 4.5).
# As it stands it needs no video: docs/visual-stream.md says how to add the images and extracted context.
model: iaptp
name: iaptp-paper
data:
  jaad_unlisted: false
  stride: 12  # windows overlap by 80 %
  validation_stride: 12
augmentation: {mirror: 0, pace: 0, reframe: 0, pan: 0, jitter: 0, drop: 0, shorten: 0}
features:
  history_steps: 15
  context_size: 16
  graph_frames: 15
  graph_stride: 1
  unit: pixel
  pixels: 100  # the thesis gives no scale, and plain pixels saturate the gates
  ego_input: true
network:
  streams: recurrent
  box_size: 256
  edges: thesis
  class_weights: false
  node_size: 512
  relation_size: 64
  edge_size: 128
  interaction_size: 512
  modes: 1
  dropout: 0
  edge_dropout: 0
  loss: squared
training:
  epochs: 80
  steps: 0
  batch_size: 32
  learning_rate: 7.5e-5
  schedule: plateau
  optimiser: adam
  weight_decay: 1.0e-4
  gradient_limit: 0
  patience: 10
