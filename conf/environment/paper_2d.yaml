# The paper's 2D training set: its initial conditions under advection and Burgers' flux, and
# Riemann configuration 12.
degrees: [1, 2, 4]
cells: [20, 40, 80]
meshes: [structured, unstructured]
steps: 100
samples: 10
sets:
  - problem:
      <<: &scalar {flux: advection, domain: [[0, 1], [0, 1]], final_time: 1, boundary: periodic}
      define: {a: 1, b: 1}
      initial:
        u: a*b/2 * sin(a*pi*x) * sin(b*pi*y)
    vary: {flux: [advection, burgers], define.a: [1, 3, 5], define.b: [1, 3, 5]}
  - problem:
      <<: *scalar
      initial:
        u: 1/4 < x < 3/4 and 1/4 < y < 3/4
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      initial:
        u: exp(-100 * ((x - 1/2)^2 + (y - 1/2)^2))
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      define: {a: -4, b: -4, c: -4}
      initial:
        u: a*(x < 1/5 and y > 3/5) + b*(1/5 < x < 2/5 and 1/5 < y < 2/5) + c*(x > 3/5 and y < 1/5)
    vary: {flux: [advection, burgers], define.a: [-4, 6, 10], define.b: [-4, 6, 10], define.c: [-4, 6, 10]}
  - problem:
      <<: *scalar
      define: {w: 2.5}
      initial:
        u: sin(w*pi*x)*(1/4 < x < 1/2 and 1/4 < y < 1/2) + sin(2*w*pi*x)*(1/2 < x < 3/4 and 1/2 < y < 3/4)
    vary: {flux: [advection, burgers], define.w: [2.5, 4, 8]}
  - problem:
      <<: *scalar
      define: {a: -1, b: -1}
      initial:
        u: (a*x + b*y - 1/4) * (1/4 < x < 3/4 and 1/4 < y < 3/4)
    vary: {flux: [advection, burgers], define.a: [-1, 0, 1, 4], define.b: [-1, 0, 1, 4]}
  - {problem: riemann_2d_12}
