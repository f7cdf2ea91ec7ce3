# The shipped model `default_1d`.
environment: random_1d
network: invariant
train: {epochs: 20, lr: 5e-3, batch_size: 24}
loss: {share: 0.16}
