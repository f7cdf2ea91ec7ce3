# The `paper_1d` of 0.1.0, kept only so that its name still works in a stopped run.
# It learned from other random problems, so this recipe gives other weights.
environment: extended_1d
network: paper
viscosity: {every: 2}
train: {epochs: 8, lr: 1e-3, batch_size: 8}
