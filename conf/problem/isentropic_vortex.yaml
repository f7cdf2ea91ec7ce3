# A smooth vortex carried by a uniform flow, for rates of convergence of the Euler equations.
# At the periodic edges it has decayed to about 1e-7.
flux: euler
domain: [[-6, 6], [-6, 6]]
final_time: 1
define:
  strength: 5
  dx: mod(x - t + 6, 12) - 6  # From the nearest periodic image of the centre.
  dy: mod(y - t + 6, 12) - 6
  swirl: strength / (2*pi) * exp((1 - dx^2 - dy^2) / 2)
  temperature: 1 - (gamma - 1) / (2*gamma) * swirl^2
initial: &vortex
  rho: temperature^(1 / (gamma - 1))
  vx: 1 - swirl*dy
  vy: 1 + swirl*dx
  p: temperature^(gamma / (gamma - 1))
exact: *vortex
boundary: periodic
mesh: {cells: 20}
