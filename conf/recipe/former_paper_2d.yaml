# The `paper_2d` of 0.1.0, kept only so that its name still works in a stopped run.
environment: random_2d
network: paper
viscosity: {every: 3}
train: {epochs: 4, lr: 7e-4, batch_size: 3}
