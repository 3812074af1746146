# The shipped `iaptp`. The defaults of every other setting are this config's too.
model: iaptp
training:
  epochs: 10
  weight_decay: 0.15
