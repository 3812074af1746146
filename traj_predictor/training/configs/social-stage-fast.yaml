# The `fast` network among people alone, on ETH/UCY, SDD and KITTI. The defaults of every other setting are its own.
model: social-stage
training: {epochs: 10, steps: 1200, learning_rate: 3.0e-3}
