# The paper's 1D training set on its coarsest mesh, and random problems like it. Most overshoot
# arises in the first steps, so most runs are short and sampled at every step. The paper's steps
# leave a gas less room for viscosity than a scalar. The cells give all degrees the same step.
degrees: [1, 3, 5]
sets:
  - {environment: paper_1d, cells: 20, degrees: [1, 2, 4], steps: 12, samples: 24, room: 0.3}
  - {family: advection, count: 70, cells: {1: 90, 3: 26, 5: 11}, room: 0.5, steps: 20, samples: 20}
  - {family: advection, count: 40, cells: {1: 90, 3: 26, 5: 11}, room: 0.5, steps: 120, samples: 30}
  - {family: burgers, count: 90, cells: {1: 90, 3: 26, 5: 11}, room: 0.3, steps: 30, samples: 30}
  - {family: burgers, count: 30, cells: {1: 90, 3: 26, 5: 11}, room: 0.3, steps: 100, samples: 50}
  - family: smooth_advection
    smooth: true
    count: 15
    degrees: [1, 2, 3, 4, 5]
    cells: {1: [30, 160], 2: [20, 120], 3: [16, 120], 4: [10, 40], 5: [10, 40]}
    steps: 6
    samples: 3
  # A viscosity on a smooth flank makes jumps, which feed it; that shows only in a long run.
  - family: smooth_advection
    smooth: true
    count: 25
    degrees: [1, 2, 3]
    cells: {1: [50, 130], 2: [24, 60], 3: [14, 30]}
    steps: 100
    samples: 10
  - {family: shock_tube, count: 90, cells: {1: 89, 3: 27, 5: 13}, room: 0.08, final_time: 0.23, samples: 50}
  # Shocks into ripples, on cells that are longer than the unit domain's.
  - problem:
      flux: euler
      domain: [[0, 4]]
      final_time: 0.55
      define: {M: 2, a: 0.1, w: 4, r: 2.4*M^2 / (0.4*M^2 + 2)}
      initial:
        rho: where(x < 0.93, r, 1 + a*sin(w*x))
        vx: where(x < 0.93, M*sqrt(1.4)*(1 - 1/r), 0)
        p: where(x < 0.93, (2.8*M^2 - 0.4) / 2.4, 1)
      boundary: {left: dirichlet, right: neumann}
    vary: {define.M: [1.7, 2.5, 3.5], define.a: [0.1, 0.17, 0.3], define.w: [3.5, 6, 8]}
    cells: {1: 56, 3: 28, 5: 18}
    room: 0.04
    samples: 70
