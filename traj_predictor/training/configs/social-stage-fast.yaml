# The shipped network, on ETH/UCY, SDD, KITTI and simulated scenes.
model: social-stage
data:
  mixture: {episodes: 4000, simulated: 0.3, weights: [ethucy=1.4, kitti=1.5]}
augmentation:
  {backwards: 0, scale: 0.15, jitter: 0.1, lift: 0.12, shorten: 0.15, smooth: 0.22, noise: 0.3, slow: 0.22, mislabel: 0.1}
features: {graph: road_users, neighbours: 8}
network: {central_final: 0.3, final_weight: 0.6, clearance_weight: 4, edge_dropout: 0.02}
training: {epochs: 6, steps: 2000, batch_size: 384, learning_rate: 4.0e-3}
