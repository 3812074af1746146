# The `fast` network on a fixed camera's frames: SDD's reference images, with the agents drawn in.
model: gre
name: gre-camera
data: {ethucy: "", kitti: "", argoverse: "", validation_moments: 400}
augmentation: {lift: 0}
features: {source: camera, size: 20}
network: {drawn_maps: 16}
training: {epochs: 4, steps: 600, learning_rate: 4.0e-3}
