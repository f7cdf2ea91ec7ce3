# Five standard problems, against WENO5-Z with as many unknowns for each variable.
degrees: [2, 3, 5]
problems:
  - {problem: sod, unknowns: 240}
  - {problem: lax, unknowns: 240}
  - {problem: shu_osher, unknowns: 480, set: {boundary: dirichlet}}
  - {problem: blast_wave, unknowns: 480}
  - {problem: titarev_toro, unknowns: 1200}
