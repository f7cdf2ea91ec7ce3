# Four quadrants, configuration 12: two shocks and two contacts (test case 9).
# The domain is wide enough that waves from its periodic edges stay out of (-1/2, 1/2)^2.
flux: euler
domain: [[-1.5, 1.5], [-1.5, 1.5]]
final_time: 0.25
initial:
  rho: where(x > 0 and y > 0, 0.5313, where(x < 0 and y < 0, 0.8, 1))
  vx: where(x < 0 and y > 0, 0.7276, 0)
  vy: where(x > 0 and y < 0, 0.7276, 0)
  p: where(x > 0 and y > 0, 0.4, 1)
boundary: periodic
mesh: {cells: 30}
