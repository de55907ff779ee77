# Dual control: each push both steers the state and shows what a push does.
# The gain is more likely to be positive than not, but may be small, or have the wrong sign.
# The model moves in whole steps.
name: unknown_gain
description: Bring a state to zero through a gain of unknown size and sign.

time: {horizon: 1.5, steps: 15}

parameters:
  noise: 1              # scales the disturbance and the doubt about the gain; 0 turns both off
  start: 1
  guess: 0.3
  doubt: 1
  s: 0.3
  sensor: 0.001
  r: 0.05
  q: 3
  most: 4

states:
  x: start
  gain: normal(guess, doubt*noise)

controls:
  u: {min: -most, max: most}

noises: [W]

dynamics:
  x_next: x + gain*u*dt + s*noise*dW
  gain_next: gain

observations:
  y: normal(x, sensor)

cost:
  running: x^2 + r*u^2
  terminal: q*x^2
