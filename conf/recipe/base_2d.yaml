# The shipped model `base_2d` is the best model of this run after its second epoch.
environment: random_2d
train: {init: base_1d, epochs: 6, lr: 3e-3, batch_size: 4}
loss: {share: 0.13}
