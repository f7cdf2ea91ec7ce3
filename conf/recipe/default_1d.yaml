# The shipped model `default_1d`.
environment: slow_1d
train: {init: sharp_1d, epochs: 2, lr: 3e-3, batch_size: 8, sensitivity: 0.05}
seed: 1
