# A chance constraint: at every step, the boat is clear of the reef with probability 0.99.
# An open-loop plan must leave room for all the drift since the start. A plan that counts on
# position fixes can pass closer: compare `pfsgd plan reef --set solver.policy=feedback`.
name: reef
description: Pass a reef in shifting currents, at a stated risk of touching it.

time: {horizon: 10, steps: 40}   # minutes

parameters:
  noise: 1              # scales the currents and the initial doubt; 0 turns both off
  radius: 1.5           # in hundreds of metres, as are x and y
  safety: 0.99

states:
  x: normal(0, 0.1*noise)
  y: normal(0, 0.1*noise)

controls:
  east: {min: -2, max: 2}
  north: {min: -2, max: 2}

noises: [Wx, Wy]

dynamics:
  dx: east*dt + 0.2*noise*dWx
  dy: north*dt + 0.2*noise*dWy

observations:
  fix_x: normal(x, 0.15)
  fix_y: normal(y, 0.15)

constraints:
  clear: {always: (x - 5)^2 + (y + 0.5)^2 >= radius^2, probability: safety}

cost:
  running: east^2 + north^2
  terminal: 5*((x - 10)^2 + y^2)
