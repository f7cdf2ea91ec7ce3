# A smooth wave, for rates of convergence (test case 2).
flux: {name: advection, velocity: [1, 1]}
domain: [[0, 1], [0, 1]]
final_time: 0.4
initial:
  u: 1/2 + sin(2*pi*x) * sin(2*pi*y)
boundary: periodic
mesh: {cells: 10}
