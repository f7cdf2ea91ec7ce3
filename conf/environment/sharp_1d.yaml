# Random problems on (0, 1) with 144 unknowns, on which a scheme with subcells learns where to
# steepen a front, and where to leave a wave alone.
dimension: 1
degrees: [1, 2, 3, 5]
cells: {1: 72, 2: 48, 3: 36, 5: 24}
meshes: [structured, structured, structured, structured, structured, unstructured]
final_time: 0.35
samples: 12
refine: 14
sets:
  - {family: advection, count: 50, degrees: [1, 3, 5]}
  - {family: advection, count: 20, final_time: 3.0, degrees: [1, 2, 3], cells: {1: 48, 2: 32, 3: 24}, meshes: [structured]}
  - {family: smooth_advection, count: 10, degrees: [1, 2], cells: {1: [24, 96], 2: [6, 12]}, final_time: 0.2}
  - {family: fine_advection, count: 10, degrees: [1, 2, 3], final_time: 0.6}
  - {family: burgers, count: 50, degrees: [1, 3, 5], final_time: 0.45}
  - {family: non_convex_tube, count: 30, degrees: [1, 3], final_time: 0.35}
  - {family: shock_tube, count: 60, final_time: 0.42}
  - {family: strong_shock_tube, count: 30, final_time: 0.42}
  - {family: plain_shock_tube, count: 20, degrees: [3], final_time: 0.42}
  - {family: gas_regions, count: 30, degrees: [2, 3], final_time: 0.7}
  - {family: strong_gas_regions, count: 30, degrees: [3, 5], final_time: 0.7}
  - {family: gas_waves, count: 30, degrees: [2, 3], final_time: 0.9}
  - {family: shock_into_fine_ripples, count: 60, final_time: 1.0, meshes: [structured]}
  - {family: density_waves, count: 10, degrees: [2, 3], final_time: 1.0}
  - {family: contacts, count: 20, degrees: [3], final_time: 1.5}
