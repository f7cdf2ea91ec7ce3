# The start of the `invariant` models. The shipped `base_1d` is kept only so that its name still works:
# it learned with another gate and with no warm-up of the rate, so this recipe gives other weights.
environment: random_1d
network: invariant
train: {epochs: 17, lr: 6e-3, batch_size: 24, test_every: 2}
loss: {share: 0.21}
