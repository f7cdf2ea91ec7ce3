# A smooth wave, for rates of convergence (test case 1).
flux: {name: advection, velocity: [1]}
domain: [[0, 1]]
final_time: 0.4
initial:
  u: 1/2 + sin(2*pi*x)
boundary: periodic
mesh: {cells: 20}
cfl: 0.25  # Small, so that the error in time does not hide the order in space.
