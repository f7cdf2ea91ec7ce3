# Problems drawn from suite.seed, against finite volumes with as many unknowns for each variable.
degrees: {1d: [3], 2d: [3]}
families:
  tube: 8
  interaction: 8
  ripples: 8
  steepening: 8
  walls: 8
  blast: 2
  quadrants: 2
  bubble: 2
  eddies: 2
