# The shipped `frm`. The defaults of every other setting are this config's too.
model: frm
training: {epochs: 20, steps: 2000, batch_size: 128, learning_rate: 3.0e-3, patience: 20}
