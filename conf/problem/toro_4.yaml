# Toro's test 4: two strong shocks collide.
flux: euler
domain: [[0, 1]]
final_time: 0.035
initial:
  rho: where(x < 0.4, 5.99924, 5.99242)
  vx: where(x < 0.4, 19.5975, -6.19633)
  p: where(x < 0.4, 460.894, 46.095)
boundary: dirichlet
mesh: {cells: 50}
