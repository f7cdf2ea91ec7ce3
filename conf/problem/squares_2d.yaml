# Two square plateaus, carried along the diagonal (test case 7).
flux: {name: advection, velocity: [1, 1]}
domain: [[0, 2], [0, 2]]
final_time: 0.25
initial:
  u: 2*(1/5 < x < 4/5 and 1/5 < y < 4/5) + (1 < x < 3/2 and 1 < y < 3/2)
boundary: periodic
mesh: {cells: 30}
