# Toro's test 1: Sod's tube with a sonic point in the rarefaction.
flux: euler
domain: [[0, 1]]
final_time: 0.2
initial:
  rho: where(x < 0.3, 1, 0.125)
  vx: where(x < 0.3, 0.75, 0)
  p: where(x < 0.3, 1, 0.1)
boundary: dirichlet
mesh: {cells: 50}
