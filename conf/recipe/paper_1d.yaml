# The shipped model `paper_1d`: the paper's network, for the paper's fixed step.
environment: paper_plus_1d
network: paper
train: {epochs: 20, lr: 2e-3, batch_size: 12, test_every: 2}
loss: {share: 0.35, over_undershoot: 5000, oscillation: 0, pressure: 0, excess: 2, blend: 2}
