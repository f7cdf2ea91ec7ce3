# The shipped model `paper_1d`: the paper's network, on the data and loss of `default_1d`.
environment: random_1d
network: paper
train: {epochs: 2, lr: 1e-3, batch_size: 8}
loss: {share: 0.21}
