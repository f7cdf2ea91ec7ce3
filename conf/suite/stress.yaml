# Strong shocks, near vacuum and a non-convex flux, each on its own default mesh. The test is to
# finish with positive density and pressure; errors are given where they are cheap.
problems:
  - {problem: lax, runs: &every_degree [{degrees: [1, 2, 3, 4, 5]}]}
  - {problem: toro_1, runs: *every_degree}
  - {problem: toro_2, runs: *every_degree}
  - {problem: toro_3, runs: *every_degree}
  - {problem: toro_4, runs: *every_degree}
  - {problem: toro_5, runs: *every_degree}
  - {problem: leblanc, runs: *every_degree}
  - {problem: noh, runs: *every_degree}
  - {problem: buckley_leverett, runs: *every_degree}
  - {problem: blast_wave, reference: false, runs: *every_degree}
  - {problem: forward_step, reference: false, runs: *every_degree}
  - {problem: double_mach, reference: false, runs: *every_degree}
