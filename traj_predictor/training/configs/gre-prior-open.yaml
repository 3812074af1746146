# The shipped `gre-open`: gre-prior on data that allows commercial use, with priors from the open bundles.
model: gre
name: gre-open
clips:
  sets: {names: [hannover, madras, juelich, ngsim], commercial: true}
  agent_models: [social-stage-open]
  vehicle_models: [frm-open]
data: {targets: 12}
augmentation: {scale: 0.15, jitter: 0.25, lift: 0.1}
features: {frame: prior, frames: 1, size: 32, pixels: 24}
network: {spatial: [16, 16], strides: [4, 2], spatial_dropout: [0, 0], size: 96, path_weight: 2}
training: {epochs: 4, steps: 1000, batch_size: 192, learning_rate: 3.0e-3}
