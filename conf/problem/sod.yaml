# Sod's shock tube (test case 5).
flux: euler
domain: [[0, 1]]
final_time: 0.2
initial:
  rho: where(x < 0.5, 1, 0.125)
  vx: 0
  p: where(x < 0.5, 1, 0.1)
boundary: dirichlet
mesh: {cells: 30}
