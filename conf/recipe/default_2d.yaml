# The shipped model `default_2d`.
environment: sharp_2d
train: {init: sharp_1d, epochs: 2, lr: 6e-3, batch_size: 3, sensitivity: 0.05}
