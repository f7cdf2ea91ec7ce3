# The start of both default models. The shipped `sharp_1d` learned without the guard for slow shocks,
# so this recipe gives slightly different weights.
environment: sharp_1d
network: subcell
train: {epochs: 4, lr: 1e-2, batch_size: 8, sensitivity: 0.05}
