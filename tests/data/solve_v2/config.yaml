plugins: []
threads: null
seed: 0
problem:
  name: sod
  flux:
    name: euler
  domain:
  - - 0
    - 1
  final_time: 0.2
  initial:
    rho: where(x < 0.5, 1, 0.125)
    vx: 0
    p: where(x < 0.5, 1, 0.1)
  boundary:
    default:
      kind: dirichlet
  mesh:
    cells: 6
degree: 1
viscosity:
  name: neural
  model: default
  every: 1
numerical_flux:
  name: auto
diffusion:
  name: br1
  tau: null
limiter:
  name: positivity
time:
  integrator: lsrk54
  cfl: null
  dt: 0.01
  steady: null
  max_steps: null
initial: interpolate
flux_points: auto
output:
  frames: 4
  picture: false
  checkpoint_seconds: 30.0
  forces: []
  probes: []
  every: null
device: auto
dtype: float64
compile: 'False'
