# Woodward and Colella: a Mach 10 shock meets a wall at 60 degrees.
flux: euler
domain: [[0, 4], [0, 1]]
final_time: 0.2
define:
  behind: x < 1/6 + (y + 20*t) / sqrt(3)  # The shock, as long as nothing disturbs it.
initial: &shock
  rho: where(behind, 8, 1.4)
  vx: where(behind, 8.25*cos(pi/6), 0)
  vy: where(behind, -8.25*sin(pi/6), 0)
  p: where(behind, 116.5, 1)
sides:
  ramp: y == 0 and x > 1/6
boundary:
  left: dirichlet
  bottom: dirichlet  # What the ramp leaves of it.
  ramp: wall
  right: neumann
  top: {dirichlet: *shock}
mesh: {cells: [48, 12]}
