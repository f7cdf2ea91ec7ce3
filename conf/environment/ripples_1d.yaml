# `random_1d` with more shocks that run into ripples. The shipped model `paper_1d` learns from it.
dimension: 1
degrees: [1, 2, 3, 5]
cells: {1: 64, 2: 40, 3: 32, 4: 24, 5: 16, 7: 12}
meshes: [structured, structured, structured, structured, unstructured]
final_time: 0.3
samples: 24
sets:
  - {family: advection, count: 60}
  - {family: advection, count: 20, final_time: 1.0, degrees: [1, 3]}
  - {family: smooth_advection, count: 25, degrees: [1, 2], cells: {1: [24, 96], 2: [12, 48]}, final_time: 0.15}
  - {family: burgers, count: 60, final_time: 0.4}
  - {family: non_convex, count: 20, final_time: 0.15, degrees: [1, 3]}
  - {family: shock_tube, count: 60, final_time: 0.35}
  - {family: strong_shock_tube, count: 30, final_time: 0.35, degrees: [1, 2, 3, 4, 5, 7]}
  - {family: gas_regions, count: 20, degrees: [2, 3]}
  - {family: strong_gas_regions, count: 20, degrees: [1, 3]}
  - {family: gas_waves, count: 35, degrees: [1, 2]}
  - family: shock_into_ripples
    count: 90
    final_time: 0.7
    degrees: [1, 3, 5]
    cells: {1: 80, 3: 40, 5: 24}
    meshes: [structured]
