# The shipped model `base_1d`, from which the other unit-free models descend.
environment: random_1d
network: invariant
train: {epochs: 17, lr: 6e-3, batch_size: 24, test_every: 2}
loss: {share: 0.21}
