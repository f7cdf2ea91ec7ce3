# The paper's 2D training set on a coarse mesh, and random problems like it.
dimension: 2
degrees: [1, 3, 5]
cells: {1: 16, 3: 9, 5: 6}
meshes: [structured]
samples: 12
refine: 4
sets:
  - {environment: paper_2d, cells: 10, degrees: [2], meshes: [structured], steps: 12, samples: 6, refine: 4}
  - {family: advection, count: 70, final_time: 0.25, meshes: [structured, structured, unstructured]}
  - {family: non_convex, count: 45, final_time: 0.4}
  - {family: gas_regions, count: 45, final_time: 0.25}
  - family: smooth_advection
    smooth: true
    count: 20
    degrees: [1, 2, 3, 4]
    cells: {1: [14, 26], 2: [10, 22], 3: [8, 20], 4: 10}
    meshes: [structured, unstructured]
    steps: 6
    samples: 2
  # A viscosity on a smooth flank makes jumps, which feed it; that shows only in a long run.
  - family: smooth_advection
    smooth: true
    count: 10
    degrees: [1, 2]
    cells: {1: [18, 26], 2: [10, 14]}
    steps: 50
    samples: 5
