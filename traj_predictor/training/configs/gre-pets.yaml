# gre-camera on the real frames of PETS09-S2L1: set start_from to its bundle.
model: gre
name: gre-pets
data: {ethucy: "", sdd: "", kitti: "", argoverse: "", pets: clips/pets09, validation_moments: 300}
augmentation: {lift: 0}
features: {source: camera, size: 20}
network: {drawn_maps: 16}
training: {epochs: 5, steps: 60, batch_size: 16, learning_rate: 1.0e-3}
