# Light and dark, after Platt, Tedrake, Kaelbling and Lozano-Perez. The robot must end at the dock,
# (0, 0), but does not know how far away it starts. Its sensor is sharp only along the line y = 2.
# A plan that counts on feedback detours to the light; one that does not goes straight, and misses.
# Compare `pfsgd run light_dark --runs 200` with the same under `--set solver.policy=open-loop`.
name: light_dark
description: Reach a dock from an uncertain start, with a sensor that is sharp only off the direct route.

time: {horizon: 2, steps: 20}

parameters:
  noise: 1              # scales the drift and the initial doubt; 0 turns both off
  start: -3
  doubt: 0.7
  drift: 0.1
  light: 2
  sharpest: 0.05        # the sensor's noise under the light
  dimming: 1
  effort: 0.1
  miss: 20

states:
  x: normal(start, doubt*noise)
  y: 0

controls:
  vx:
  vy:

noises: [W]

dynamics:
  dx: vx*dt + drift*noise*dW
  dy: vy*dt

observations:
  reading: normal(x, sharpest + dimming*(y - light)^2)

cost:
  running: effort*(vx^2 + vy^2)
  terminal: miss*(x^2 + y^2)
