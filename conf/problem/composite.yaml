# Ramps and steps (test case 3; with flux=burgers, test case 4).
flux: {name: advection, velocity: [1]}
domain: [[0, 1]]
final_time: 0.4
initial:
  u: where(x <= 1/6, 6*x,
     where(x <= 1/3, 6*(x - 1/3),
     where(x <= 1/2, 2,
     where(x <= 3/4, -1/2, 0))))
boundary: periodic
mesh: {cells: 30}
