# Lax's shock tube.
flux: euler
domain: [[0, 1]]
final_time: 0.13
initial:
  rho: where(x < 0.5, 0.445, 0.5)
  vx: where(x < 0.5, 0.698, 0)
  p: where(x < 0.5, 3.528, 0.571)
boundary: dirichlet
mesh: {cells: 50}
