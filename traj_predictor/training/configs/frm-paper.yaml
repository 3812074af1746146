# FRM with the equations of the paper (sections 4.1 to 4.4), on each scene's focal vehicle. The paper leaves
# sizes and the schedule to its supplement, so those here are ours.
model: frm
name: frm-paper
data: {kitti: "", stride: 0, observed: 20, future: 30, standing: 1, validation: clean}
augmentation:
  {mirror: 0, scale: 0, jitter: 0, lift: 0, filtered: 0, shorten: 0, alone: 0, no_map: 0, map_shift: 0, map_edge: 0}
features: {neighbours: 16, lanes: 64}
network:
  size: 64
  lane_size: 64
  relation_size: 64
  components: 4
  waypoints: 30
  encoder: gru
  geometry: false
  relations: sampled
  goals: sampled
  central: 0
  final_weight: 0
  occupancy_weight: 1
training: {epochs: 60, steps: 0, batch_size: 32, learning_rate: 1.0e-3, optimiser: adam, weight_decay: 0}
