# The shipped `social-stage`. The defaults of every other setting are this config's too.
model: social-stage
training: {epochs: 10, steps: 1200, learning_rate: 3.0e-3}
