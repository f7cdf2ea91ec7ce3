# Woodward and Colella: a Mach 3 wind tunnel with a step.
flux: euler
domain: [[0, 3], [0, 1]]
cutouts:
  - [[0.6, 3], [0, 0.2]]
final_time: 4
initial: {rho: 1.4, vx: 3, vy: 0, p: 1}
sides:  # A Gmsh mesh that has sides of these names keeps its own.
  inflow: x == 0
  outflow: x == 3
  wall: 0 < x < 3
boundary: {inflow: dirichlet, outflow: neumann, wall: wall}
mesh: {cells: [30, 10]}
