# The shipped `social-stage`: among all road users, on simulated scenes and every set with people but TAF-BW.
model: social-stage
data:
  sets: {names: [munich, hannover, madras, thor, thor_magni, juelich, dlr_ut, sind]}
  mixture:
    episodes: 4000
    simulated: 0.26
    weights: [ethucy=1.7, sdd=1.5, kitti=2, thor=1.2, thor_magni=1.2, hannover=0.6, madras=0.5, juelich=0.12]
augmentation:
  backwards: 0
  scale: 0.15
  jitter: 0.1
  lift: 0.12
  shorten: 0.15
  smooth: 0.22
  noise: 0.3
  slow: 0.22
  mislabel: 0.1
features: {graph: road_users, neighbours: 8}
network: {central_final: 0.3, final_weight: 0.6, clearance_weight: 4, edge_dropout: 0.02}
training: {epochs: 9, steps: 2000, batch_size: 384, learning_rate: 4.0e-3}
