# Air between a wall at rest and a moving one, both at 300 K, on the mesh of PyFR's test case:
#   dgav solve problem=examples/couette.yaml mesh.path=couette-flow.msh degree=2 \
#     time.steady=1e-6 output.forces=[bcwalllower,bcwallupper]
flux: {name: navier_stokes, mu: 0.417, prandtl: 0.72, gas_constant: 287}
define: {speed: 70, wall: 300}
initial: {rho: 1e5 / (gas_constant * wall), vx: 0, vy: 0, p: 1e5}
boundary:
  bcwalllower: {noslip: {temperature: wall}}
  bcwallupper: {noslip: {vx: speed, temperature: wall}}
