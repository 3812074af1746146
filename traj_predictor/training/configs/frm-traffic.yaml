# The shipped `frm`. It goes on from the bundle of `frm-fast`, and its new layers start at zero.
model: frm
start_from: runs/frm-fast/bundle
features: {traffic: true}
data:
  kitti: ""
  stride: 4
  standing: 0.25
  sets: {names: [kitti, ngsim, dlr_ut]}
  shares: [0.04, 0.1, 0.14]
  simulated: 640
  simulated_share: 0.15
  mapless: 0.25
augmentation:
  {jitter: 0.22, fine_jitter: 0.2, lift: 0.06, filtered: 0.06, alone: 0.04, no_map: 0.02, shapeless: 0.25, obstacle: 0.06}
network: {central: 0.12, favour: 0.3}
training: {epochs: 8, steps: 1000, batch_size: 120, learning_rate: 1.2e-3, weight_decay: 0.05, patience: 8}
