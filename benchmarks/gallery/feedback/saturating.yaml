description: An unstable plant with a weak actuator, asked to stay near the edge of what it can recover from.
time: {horizon: 3, steps: 30}
parameters: {a: 1, s: 0.25, start: 0.3, doubt: 0.1, sensor: 0.05, r: 0.02, most: 1, target: 0.7}
states:
  x: normal(start, doubt)
controls:
  u: {min: -most, max: most}
noises: [W]
dynamics:
  dx: (a*x + u)*dt + s*dW
observations:
  y: normal(x, sensor)
cost:
  running: (x - target)^2 + r*u^2
