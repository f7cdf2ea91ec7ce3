# The shipped model `paper_1d`: the paper's network, with the loss of `default_1d`.
environment: ripples_1d
network: paper
viscosity: {every: 2}
train: {epochs: 8, lr: 1e-3, batch_size: 8}
