# The shipped `frm-open`: a smaller network from scratch, on data that allows commercial use.
model: frm
name: frm-open
features: {traffic: true, lanes: 20}
data:
  argoverse: ""
  kitti: ""
  stride: 4
  standing: 0.25
  sets: {names: [ngsim], commercial: true}
  simulated: 640
  simulated_share: 0.62
  mapless: 0.4
augmentation:
  {jitter: 0.25, fine_jitter: 0.3, lift: 0.06, filtered: 0.08, alone: 0.04, no_map: 0.02, shapeless: 0.25, obstacle: 0.08}
network: {size: 64, lane_size: 24, relation_size: 24, refinements: 1, central: 0.35, favour: 0.4}
training: {epochs: 6, steps: 1000, batch_size: 120, learning_rate: 3.0e-3, weight_decay: 0.05, patience: 6}
