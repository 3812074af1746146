# The shipped `gre`: a correction of the agent stage's trajectories. Munich, THÖR, the DLR motorway and TAF-BW
# are left out, to test it on.
model: gre
clips:
  sets: {names: [ethucy, sdd, sdd_original, kitti, argoverse, hannover, madras, juelich, ngsim, dlr_ut, sind]}
data: {targets: 12}
augmentation: {scale: 0.15, jitter: 0.25, lift: 0.1}
features: {frame: prior, frames: 1, size: 32, pixels: 24}
network: {spatial: [16, 16], strides: [4, 2], spatial_dropout: [0, 0], size: 96, path_weight: 2}
training: {epochs: 4, steps: 1000, batch_size: 192, learning_rate: 3.0e-3}
