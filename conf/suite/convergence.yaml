# Smooth solutions on meshes that halve: a viscosity must leave the order of accuracy alone.
problems:
  - problem: sine
    test_case: 1
    frames: 1
    runs:
      - {degrees: [1, 2, 3], cells: [10, 20, 40, 80, 160]}
      - {degrees: [4, 5], cells: [5, 10, 20, 40]}

  - problem: sine_2d
    test_case: 2
    frames: 1
    runs:
      - {degrees: [1, 2, 3, 4], cells: [6, 12, 24]}
      - {degrees: [1, 2, 3, 4], cells: [6, 12, 24], mesh: unstructured}

  - problem: isentropic_vortex
    frames: 1
    # Aliasing, and the Rusanov flux's damping of slow waves, each cost order at even degrees.
    method: {flux_points: quadrature, numerical_flux: hllc}
    runs:
      - {degrees: [1, 2, 3, 4], cells: [12, 24, 48]}
