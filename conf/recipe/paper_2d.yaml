# The shipped model `paper_2d`: the paper's network, on part of the data of `default_2d`.
environment: {name: random_2d, count: 4}
network: paper
train: {epochs: 1, lr: 1e-3, batch_size: 1}
loss: {share: 0.13}
