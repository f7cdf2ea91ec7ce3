# The paper's 1D training set: its initial conditions under advection and Burgers' flux, and Sod.
degrees: [1, 2, 4]
cells: [20, 40, 80, 160]
steps: 100
samples: 25
sets:
  - problem:
      <<: &scalar {flux: advection, domain: [[0, 1]], final_time: 1, boundary: periodic}
      define: {w: 1}
      initial:
        u: w/2 * sin(w*pi*x)
    vary: {flux: [advection, burgers], define.w: [1, 3, 5]}
  - problem:
      <<: *scalar
      initial:
        u: 1/4 < x < 3/4
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      initial:
        u: 10 * (1/2 - abs(x - 1/2))
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      initial:
        u: exp(-100 * (x - 1/2)^2)
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      define: {a: -4, b: -4, c: -4}
      initial:
        u: a*(x < 1/5) + b*(1/5 <= x < 2/5) + c*(x > 3/5)
    vary: {flux: [advection, burgers], define.a: [-4, 6, 10], define.b: [-4, 6, 10], define.c: [-4, 6, 10]}
  - problem:
      <<: *scalar
      define: {w: 4}
      initial:
        u: sin(w*pi*x)*(1/4 < x < 1/2) + sin(2*w*pi*x)*(1/2 <= x < 3/4)
    vary: {flux: [advection, burgers], define.w: [4, 8]}
  - problem:
      <<: *scalar
      initial:
        u: -sin(6*pi*x) * (1/6 < x < 5/6)
    vary: {flux: [advection, burgers]}
  - problem:
      <<: *scalar
      define: {a: 2, b: 2, c: 2}
      initial:
        u: a*(x - 1/6)*(1/6 < x < 1/3) + b*(x - 1/2)*(1/3 <= x < 2/3) + c*(x - 5/6)*(2/3 <= x < 5/6)
    vary: {flux: [advection, burgers], define.a: [2, 6, 10], define.b: [2, 6, 10], define.c: [2, 6, 10]}
  - problem:
      <<: *scalar
      initial:
        u: (16*abs(x - 1/2) - 2) * (1/4 < x < 3/4)
    vary: {flux: [advection, burgers]}
  - {problem: sod, steps: 200}
