# A dam breaks on a wet bed. The flux comes from plugins=[examples/shallow_water.py].
flux: {name: shallow_water, gravity: 9.81}
domain: [[0, 10]]
final_time: 0.8
initial:
  h: where(x < 5, 2, 0.5)
  vx: 0
boundary: wall
mesh: {cells: 40}
