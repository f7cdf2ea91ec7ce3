# Toro's test 5: test 3 seen from the contact, which then stands still.
flux: euler
domain: [[0, 1]]
final_time: 0.012
initial:
  rho: 1
  vx: -19.59745
  p: where(x < 0.8, 1000, 0.01)
boundary: dirichlet
mesh: {cells: 50}
