# Random problems on the unit square, each at every degree with 2000 to 3000 nodes.
dimension: 2
degrees: [1, 2, 3, 5]
cells: {1: 20, 2: 16, 3: 12, 5: 8}
meshes: [structured, structured, structured, unstructured]
final_time: 0.25
samples: 12
refine: 4
sets:
  - {family: advection, count: 80}
  - {family: smooth_advection, count: 10, degrees: [1, 2], cells: {1: [12, 32], 2: [8, 16]}, final_time: 0.15}
  - {family: burgers, count: 10, final_time: 0.35, refine: 3}
  - {family: non_convex, count: 30, meshes: [structured]}
  - {family: gas_regions, count: 40, meshes: [structured]}
  - {family: shock_tube, count: 15, final_time: 0.35}
  - {family: strong_shock_tube, count: 15, final_time: 0.35}
  - {family: strong_gas_regions, count: 10, refine: 3}
  - {family: gas_waves, count: 5, degrees: [1, 2], refine: 3}
