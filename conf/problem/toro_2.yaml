# Toro's test 2: two rarefactions that leave a near vacuum between them.
flux: euler
domain: [[0, 1]]
final_time: 0.15
initial:
  rho: 1
  vx: where(x < 0.5, -2, 2)
  p: 0.4
boundary: dirichlet
mesh: {cells: 50}
