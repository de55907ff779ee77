description: A cart on a hilltop, seeing only its position. It is linear, quadratic and Gaussian.
time: {horizon: 5, steps: 50}
parameters: {slope: 1, s: 0.5, start: 1, doubt: 0.2, sensor: 0.1, r: 0.1, q: 5}
states:
  x: normal(start, doubt)
  v: normal(0, doubt)
controls: {u: }
noises: [W]
dynamics:
  dx: v*dt
  dv: (slope*x + u)*dt + s*dW
observations:
  y: normal(x, sensor)
cost:
  running: x^2 + r*u^2
  terminal: q*(x^2 + v^2)
