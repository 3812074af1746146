# The first stage of the shipped `frm`. The defaults of every other setting are this config's too.
model: frm
training: {epochs: 16, steps: 1000, batch_size: 128, learning_rate: 2.5e-3, weight_decay: 0.05, patience: 16}
