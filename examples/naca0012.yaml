# A NACA 0012 aerofoil of unit chord at Mach 0.8 and 1.25 degrees, on the mesh of SU2's tutorial:
#   dgav solve problem=examples/naca0012.yaml mesh.path=mesh_NACA0012_inv.su2 degree=1 \
#     time.steady=1e-4 output.forces=[airfoil]
flux: euler
define: {mach: 0.8, angle: 1.25 * pi / 180}
initial: {rho: gamma, vx: mach * cos(angle), vy: mach * sin(angle), p: 1} # sound has the speed 1
boundary: {airfoil: wall, farfield: farfield}
