# The `fast` network with 20 modes, for one fold of the ETH/UCY benchmark: choose it with data.fold.
model: social-stage
name: social-stage-ethucy
data: {fold: eth, sdd: "", kitti: "", observed: 8, future: 12, validation: clean}
augmentation: {lift: 0, shorten: 0}
network: {modes: 20}
training: {epochs: 6, steps: 500, learning_rate: 3.0e-3}
