# The shipped model `default_1d`.
environment: extended_1d
train: {init: base_1d, epochs: 14, lr: 4e-3, batch_size: 12, test_every: 2}
