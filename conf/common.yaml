# What all commands share. A key that no config sets takes its default from the command's schema:
# `dgav COMMAND --cfg job` lists them all.
defaults:
  - _self_
  - problem: null
  - flux: null
  - mesh: null
  - numerical_flux: null
  - diffusion: null
  - viscosity: null
  - limiter: null
  - launcher@hydra.launcher: null # filled in with the name of hydra/launcher
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hydra:
  run:
    # With microseconds, so that runs that start together do not share a folder.
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}_${hydra.job.name}
  sweep:
    dir: ${hydra.run.dir}
  # A run writes its own config and log, once it knows that the folder is not another run's.
  output_subdir: null
