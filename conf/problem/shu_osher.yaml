# Shu and Osher: a Mach 3 shock runs into a density wave (test case 6).
flux: euler
domain: [[-5, 5]]
final_time: 1.8
initial:
  rho: where(x < -4, 3.857143, 1 + 0.2*sin(5*x))
  vx: where(x < -4, 2.629369, 0)
  p: where(x < -4, 10.333333, 1)
boundary: {left: dirichlet, right: neumann}
mesh: {cells: 75}
