# Toro's test 3: a pressure ratio of 100,000.
flux: euler
domain: [[0, 1]]
final_time: 0.012
initial:
  rho: 1
  vx: 0
  p: where(x < 0.5, 1000, 0.01)
boundary: dirichlet
mesh: {cells: 50}
