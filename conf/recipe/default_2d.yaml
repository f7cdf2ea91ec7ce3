# The shipped model `default_2d`.
environment: random_2d
train: {init: base_2d, epochs: 4, lr: 3e-3, batch_size: 4, test_every: 2}
loss: {share: 0.21}
