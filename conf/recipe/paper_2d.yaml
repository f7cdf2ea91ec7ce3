# The shipped model `paper_2d`: the paper's network, on the data and with the loss of `invariant_2d`.
environment: random_2d
network: paper
viscosity: {every: 3}
train: {epochs: 4, lr: 7e-4, batch_size: 3}
