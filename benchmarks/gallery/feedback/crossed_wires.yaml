description: The actuator is as likely as not to be wired backwards, so the mean gain is zero.
time: {horizon: 1.5, steps: 15}
parameters: {start: 1, s: 0.4, sensor: 0.001, r: 0.1, q: 3, most: 4}
states:
  x: start
  gain: choice([-1, 1], [1, 1])
controls:
  u: {min: -most, max: most}
noises: [W]
dynamics:
  dx: gain*u*dt + s*dW
  dgain: 0
observations:
  y: normal(x, sensor)
cost:
  running: x^2 + r*u^2
  terminal: q*x^2
