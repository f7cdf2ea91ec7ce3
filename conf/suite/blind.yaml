# Problems drawn from suite.seed, against WENO5-Z with as many unknowns for each variable.
degrees: [3]
families: {tube: 8, interaction: 8, ripples: 8, steepening: 8, walls: 8}
