# The shipped `social-stage-open`: the same network, on simulated scenes and sets that allow commercial use.
model: social-stage
name: social-stage-open
data:
  ethucy: ""
  sdd: ""
  kitti: ""
  sets: {names: [munich, hannover, madras, thor, thor_magni, juelich], commercial: true}
  mixture: {episodes: 4000, simulated: 0.45, weights: [juelich=0.2]}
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
training: {epochs: 4, steps: 2000, batch_size: 384, learning_rate: 4.0e-3}
