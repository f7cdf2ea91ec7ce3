# The shipped model `invariant_2d`: one viscosity for all variables.
environment: random_2d
train: {init: base_1d, epochs: 10, lr: 4e-3, batch_size: 4}
