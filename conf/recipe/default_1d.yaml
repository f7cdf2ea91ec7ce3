# The shipped model `default_1d`.
environment: sharp_1d
network: subcell
train: {epochs: 4, lr: 1e-2, batch_size: 8, sensitivity: 0.05}
