# @package _global_
# The paper's random search over the network: dgav train search=paper environment=paper_1d
# A value on the command line, such as network.activation=gelu, takes its key out of the search.
defaults:
  - override /hydra/sweeper: optuna
  - override /hydra/sweeper/sampler: random

network: paper

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 40
    n_jobs: 4
    sampler:
      seed: 0 # the same trials again, so that a stopped search can go on
    params:
      network.width: range(20, 160, step=20)
      network.depth: range(2, 8)
      network.activation: choice(gelu, relu, elu, silu, tanh)
      network.features: >-
        choice([state, gradient, previous, flux, jump], [state, gradient, previous, jump],
        [state, gradient, flux, jump], [state, previous, flux, jump],
        [state, gradient, previous, flux], [state, jump], [state])
      network.stats: >-
        choice([mean, std, min, max], [mean, std, min, max, median, quartiles],
        [min, max, median, quartiles], [mean, std], [min, max])
