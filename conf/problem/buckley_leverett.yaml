# Water displaces oil. The flux is not convex, so a shock and a rarefaction travel joined.
flux: buckley_leverett
domain: [[0, 1.5]]
final_time: 0.4
initial:
  u: where(x < 0.5, 0.95, 0.1)
boundary: {left: dirichlet, right: neumann}
mesh: {cells: 60}
