# Titarev and Toro: a weak shock runs through a hundred short density waves.
flux: euler
domain: [[-5, 5]]
final_time: 5
initial:
  rho: where(x < -4.5, 1.515695, 1 + 0.1*sin(20*pi*x))
  vx: where(x < -4.5, 0.523346, 0)
  p: where(x < -4.5, 1.805, 1)
boundary: dirichlet
mesh: {cells: 300}
