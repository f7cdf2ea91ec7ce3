# The shipped model `default`.
environment: waves
train: {init: fronts, windows: true, epochs: 2, lr: 2e-3, batch_size: 4, accumulate: 2, sensitivity: 0.05}
loss: {share: 0.1, blend: 10}
seed: 1
