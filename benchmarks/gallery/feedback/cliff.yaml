description: The reward grows towards a cliff's edge, and the sensor is poor.
time: {horizon: 3, steps: 30}
parameters: {a: 0, s: 0.3, start: -1, doubt: 0.2, sensor: 0.15, r: 0.2, wall: 100}
states:
  x: normal(start, doubt)
controls: {u: }
noises: [W]
dynamics:
  dx: (a*x + u)*dt + s*dW
observations:
  y: normal(x, sensor)
cost:
  running: r*u^2 - x + wall*max(0, x)^2
