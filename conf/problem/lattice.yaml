# A cylindrical blast runs through a lattice of light and heavy gas.
flux: euler
domain: [[-1, 1], [-1, 1]]
final_time: 0.3
initial:
  rho: 1 + 0.3 * sin(10*pi*x) * sin(10*pi*y)
  vx: 0
  vy: 0
  p: where(x^2 + y^2 < 0.3^2, 10, 1)
boundary: periodic
mesh: {cells: 30}
