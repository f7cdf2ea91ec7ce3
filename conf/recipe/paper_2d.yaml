# The shipped model `paper_2d`: the paper's network.
environment: paper_plus_2d
network: paper
train: {epochs: 8, lr: 2e-3, batch_size: 4}
loss: {share: 0.13, oscillation: 0, pressure: 0, blend: 2}
