# LeBlanc's tube: a pressure ratio of a billion. The exact shock ends at x = 7.975.
flux: {name: euler, gamma: 5/3}
domain: [[0, 9]]
final_time: 6
initial:
  rho: where(x < 3, 1, 1e-3)
  vx: 0
  p: where(x < 3, 1/15, 1e-10/1.5)
boundary: dirichlet
mesh: {cells: 150}
