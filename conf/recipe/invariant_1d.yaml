# The shipped model `invariant_1d`: one viscosity for all variables.
environment: extended_1d
train: {init: base_1d, epochs: 14, lr: 4e-3, batch_size: 12, test_every: 2}
