# Toro's cylindrical explosion: Sod's states inside and outside a circle.
flux: euler
domain: [[-1, 1], [-1, 1]]
final_time: 0.25
initial:
  rho: where(x^2 + y^2 < 0.4^2, 1, 0.125)
  vx: 0
  vy: 0
  p: where(x^2 + y^2 < 0.4^2, 1, 0.1)
boundary: periodic
mesh: {cells: 30}
