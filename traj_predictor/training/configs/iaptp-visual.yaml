# `iaptp` with the visual stream. Only the two layers that take the ResNet's embeddings are trained.
model: iaptp
name: iaptp-visual
start_from: iaptp
data: {pie: "", jaad_unlisted: false, validation_stride: 1}
augmentation: {mirror: 0}  # a patch is encoded once, as it was filmed
features: {patch_size: 64}
training:
  only: [interaction.visual]
  # So short and slow because eight clips are soon overfitted: docs/visual-stream.md has the full recipe.
  epochs: 5
  steps: 10
  batch_size: 128
  learning_rate: 3.0e-5
  weight_decay: 1.0
