plugins: []
threads: null
seed: 0
viscosity: {}
numerical_flux:
  name: rusanov
diffusion:
  name: br1
  tau: null
limiter:
  name: positivity
time:
  integrator: lsrk54
  cfl: null
  dt: null
initial: interpolate
output:
  picture: false
device: auto
dtype: float32
compile: 'False'
environment:
  sets:
  - problem: composite
    degrees:
    - 1
    cells: 6
    samples: 2
    final_time: 0.02
network:
  name: paper
  width: 4
  depth: 1
  activation: null
  features: null
  stats: null
train:
  epochs: 3
  lr: 0.003
  batch_size: 32
  accumulate: 1
  minutes: null
  init: null
  optimizer: soap
  schedule: cosine
  patience: 30
  weight_decay: 0.01
  clip: 2.0
  test_every: 1
  max_loss: 1.0e+30
  first_steps: null
  min_growth: 2
  max_growth: 20
  growth_tolerance: 1.2
  checkpoint_steps: null
loss:
  q: 1
  error: 1.0
  grad_error: 0.0
  jump_error: 0.0
  over_undershoot: 300.0
  oscillation: 30.0
  mass_variation: 0.0
  viscosity_penalty: 0.0
  supervised: 0.0
  entropy_production: 0.0
  teacher: entropy
  pressure: 0.5
  share: 0.25
