# Shocks that creep through the mesh, with enough of `sharp_1d`'s kinds that nothing is forgotten.
dimension: 1
degrees: [3]
cells: {1: 72, 2: 48, 3: 36, 5: 24}
meshes: [structured]
final_time: 0.42
samples: 12
refine: 14
sets:
  - {family: slow_shock, count: 40, degrees: [2, 3, 5], final_time: 1.0}
  - {family: plain_shock_tube, count: 30}
  - {family: shock_tube, count: 20, degrees: [1, 3, 5]}
  - {family: strong_gas_regions, count: 20, final_time: 0.7}
  - {family: shock_into_fine_ripples, count: 20, degrees: [1, 3, 5], final_time: 1.0}
  - {family: gas_waves, count: 10, final_time: 0.9}
  - {family: advection, count: 20, degrees: [1, 3], final_time: 1.0}
  - {family: burgers, count: 20, degrees: [1, 3]}
  - {family: non_convex_tube, count: 10, final_time: 0.35}
