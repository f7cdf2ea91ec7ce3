# Random problems on the unit square, each at every degree with 2000 to 3000 nodes.
dimension: 2
degrees: [1, 2, 3, 5]
cells: {1: 20, 2: 16, 3: 12, 4: 10, 5: 8}
meshes: [structured, structured, structured, unstructured]
final_time: 0.25
samples: 12
refine: 4
sets:
  - {family: advection, count: 140}
  - {family: smooth_advection, count: 10, degrees: [1, 2, 3], cells: {1: [12, 32], 2: [8, 16], 3: 8}, final_time: 0.15}
  - {family: burgers, count: 20, final_time: 0.35, refine: 3}
  - {family: non_convex, count: 70, meshes: [structured], final_time: 0.45, refine: 5}
  - {family: gas_regions, count: 90, meshes: [structured]}
  - {family: shock_tube, count: 15, final_time: 0.35}
  - {family: strong_shock_tube, count: 15, final_time: 0.35}
  - {family: strong_gas_regions, count: 15, refine: 3}
  - {family: gas_waves, count: 5, degrees: [1, 2], refine: 3}
  - {family: vortex, count: 25, degrees: [1, 2, 3, 4], final_time: 0.2}
  - {family: shock_into_ripples, count: 10, degrees: [1, 3], meshes: [structured], final_time: 0.5}
  - {family: advection, count: 30, degrees: [1, 3], final_time: 0.7}
