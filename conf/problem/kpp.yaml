# The rotating wave of Kurganov, Petrova and Popov (test case 8).
flux: kpp
domain: [[-2, 2], [-2, 2]]
final_time: 1
initial:
  u: where(x^2 + y^2 < 1, 7*pi/2, pi/4)
boundary: periodic
mesh: {cells: 30}
