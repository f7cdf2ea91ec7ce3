# Sedov's cylindrical blast, in the quarter plane between two mirrors. At t = 1 the shock is a
# circle of radius 0.75. The energy, of the whole plane, starts as a narrow Gaussian.
flux: euler
domain: [[0, 1], [0, 1]]
final_time: 1
define: {blast: 0.311357, width: 0.04}
initial:
  rho: 1
  vx: 0
  vy: 0
  p: 1e-5 + (gamma - 1) * blast / (pi * width^2) * exp(-(x^2 + y^2) / width^2)
boundary: wall
mesh: {cells: 40}
