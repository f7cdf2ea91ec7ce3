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
    cells: 4
degree: 1
viscosity:
  name: entropy
  c_k: 1.0
  c_max: 0.5
  every: 1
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
  frames: 4
  picture: false
  checkpoint_seconds: 30.0
device: auto
dtype: float64
compile: 'False'
