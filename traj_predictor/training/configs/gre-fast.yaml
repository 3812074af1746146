# GRE without a prior, with refinement. Set start_from to the bundle of gre-fast-vanilla for the paper's two
# stages. The defaults of every other setting are this config's too.
model: gre
training: {epochs: 2, steps: 900, learning_rate: 1.0e-3}
