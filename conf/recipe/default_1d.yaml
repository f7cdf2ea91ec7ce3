# The shipped model `default_1d`.
environment: sharp_1d
network: subcell
train: {epochs: 3, lr: 1e-2, batch_size: 8, accumulate: 1, test_every: 1}
