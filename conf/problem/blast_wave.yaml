# Woodward and Colella: two blast waves meet between walls.
flux: euler
domain: [[0, 1]]
final_time: 0.038
initial:
  rho: 1
  vx: 0
  p: where(x < 0.1, 1000, where(x < 0.9, 0.01, 100))
boundary: wall
mesh: {cells: 100}
