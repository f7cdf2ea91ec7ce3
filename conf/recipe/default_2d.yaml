# The shipped model `default_2d`.
environment: random_2d
train: {init: base_1d, epochs: 10, lr: 4e-3, batch_size: 4}
