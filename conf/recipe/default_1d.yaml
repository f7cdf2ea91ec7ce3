# The shipped model `default_1d`.
environment: random_1d
network: invariant
train: {epochs: 17, lr: 6e-3, batch_size: 24, test_every: 2}
loss: {share: 0.21}
