# The first stage of `gre-fast`: the encoder, the relation gate and the prediction network.
model: gre
name: gre-vanilla
network: {refine: false, drawn_maps: 16}
training: {epochs: 4, steps: 1500, learning_rate: 4.0e-3}
