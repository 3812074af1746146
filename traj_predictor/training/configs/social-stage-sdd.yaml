# The `fast` network with 20 modes, for the SDD benchmark: it learns from TrajNet's training videos alone.
model: social-stage
name: social-stage-sdd
data: {ethucy: "", sdd_original: false, kitti: "", observed: 5, future: 8, balance: 0, validation: clean}
augmentation: {jitter: 0, lift: 0, shorten: 0}
network: {modes: 20}
training: {epochs: 6, steps: 500, learning_rate: 3.0e-3}
