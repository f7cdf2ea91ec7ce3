# Noh: cold gas runs into a wall. A shock leaves it at speed 1/3, with density 4 behind.
flux: {name: euler, gamma: 5/3}
domain: [[0, 1]]
final_time: 0.6
initial: {rho: 1, vx: -1, p: 1e-6}
boundary: {left: wall, right: dirichlet}
# The limit of no pressure ahead of the shock, which is right to about 1e-5.
exact:
  rho: where(x < t/3, 4, 1)
  vx: where(x < t/3, 0, -1)
  p: where(x < t/3, 4/3, 1e-6)
mesh: {cells: 50}
