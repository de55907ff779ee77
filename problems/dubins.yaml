# The Dubins example of Liang, Sun, Archibald and Bao (2024), with its errata mended.
name: dubins
description: Steer a car along a quarter circle, seeing only two noisy bearings.

time: {horizon: 1, steps: 50}

parameters:
  v: pi/2     # the speed that covers the quarter circle in time
  sigma: 0.1
  R: 20
  Q: 20
  K: 1

states:
  x: 0
  y: 0
  theta: pi/2 # the heading, clockwise from north

controls:
  u:          # the rate of turn

noises: [W1, W2, W3]

definitions:
  x_ref: sin(pi*t/2)
  y_ref: 1 - cos(pi*t/2)
  miss: (x - x_ref)^2 + (y - y_ref)^2

dynamics:
  dx: v*sin(theta)*dt + sigma*dW1
  dy: v*cos(theta)*dt + sigma*dW2
  dtheta: u*dt + sigma^2*dW3

observations: # bearings from detectors at (-1, 1) and (2, 1)
  left: wrapped_normal(atan2(x + 1, y - 1), 0.1)
  right: wrapped_normal(atan2(x - 2, y - 1), 0.1)

cost:
  running: R*miss/2 + K*u^2/2
  terminal: Q*miss
