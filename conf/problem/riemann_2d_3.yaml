# Four quadrants, configuration 3: four shocks.
flux: euler
domain: [[0, 1], [0, 1]]
final_time: 0.3
define:
  east: x > 0.5
  north: y > 0.5
initial:
  rho: where(east and north, 1.5, where(east or north, 0.5323, 0.138))
  vx: where(east, 0, 1.206)
  vy: where(north, 0, 1.206)
  p: where(east and north, 1.5, where(east or north, 0.3, 0.029))
boundary: neumann
mesh: {cells: 30}
