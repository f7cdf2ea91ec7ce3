# The shipped model `default_1d`.
environment: ripples_1d
train: {init: base_1d, epochs: 4, lr: 3e-3, batch_size: 24, test_every: 2}
loss: {share: 0.16}
