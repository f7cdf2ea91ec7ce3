# The shipped model `paper_1d`: the paper's network, on part of the data of `base_1d`.
environment: {name: random_1d, count: 20}
network: paper
train: {epochs: 3, lr: 1e-3, batch_size: 8}
loss: {share: 0.21}
