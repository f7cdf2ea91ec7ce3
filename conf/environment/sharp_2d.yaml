# Random problems on the unit square with about 1600 unknowns, on both shapes of cell.
dimension: 2
degrees: [3]
cells: {1: 16, 3: 9, 5: 6}
meshes: [structured, structured, structured, unstructured, stretched]
final_time: 0.22
samples: 6
refine: 5
sets:
  - {family: advection, count: 30, degrees: [1, 3, 5], final_time: 0.3}
  - {family: non_convex_tube, count: 15, degrees: [1, 3]}
  - {family: non_convex, count: 10, degrees: [1, 3], meshes: [structured], refine: 4}
  - {family: blast, count: 40, degrees: [1, 3]}
  - {family: gas_regions, count: 25, degrees: [1, 3]}
  - {family: strong_gas_regions, count: 15}
  - {family: strong_shock_tube, count: 10}
  - {family: contacts, count: 10, final_time: 0.35}
  - {family: vortex, count: 15, cells: [5, 8]}
  - {family: advection, count: 15, shape: quadrilateral, cells: 10, meshes: [structured], final_time: 0.3}
  - {family: non_convex, count: 10, shape: quadrilateral, cells: 10, meshes: [structured], refine: 4}
  - {family: blast, count: 40, shape: quadrilateral, cells: 10, meshes: [structured, structured, stretched]}
  - {family: gas_regions, count: 20, shape: quadrilateral, cells: 10, meshes: [structured]}
  - {family: strong_gas_regions, count: 10, shape: quadrilateral, cells: 10, meshes: [structured]}
  - {family: contacts, count: 10, shape: quadrilateral, cells: 10, meshes: [structured], final_time: 0.35}
  - {family: vortex, count: 15, shape: quadrilateral, cells: [5, 8], meshes: [structured]}
  - {family: blast, count: 20, shape: quadrilateral, degrees: [2], cells: 13, meshes: [curved, unstructured]}
  - {family: vortex, count: 10, shape: quadrilateral, degrees: [2], cells: [7, 12], meshes: [curved, unstructured]}
