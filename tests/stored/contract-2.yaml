description: The problem that contract-2.py.txt was generated from.
time: {horizon: 2, steps: 8, integrator: implicit}
parameters: {k: 2, r: 0.1}
states:
  x: 1
  made: {initial: 0, reset: batch}
controls:
  u: {min: 0, max: 3}
inputs:
  feed:
  price: where(t < 1, 1, 2)
dynamics:
  dx: (feed + u - k*x^2)*dt
  dmade: k*x^2*dt
observations:
  y: normal(x, r)
  batch: {distribution: poisson(made), every: 4}
cost:
  running: price*u^2
  terminal: abs(x - 1)
constraints:
  floor: x >= 0.9
log: {time: minute, unit: 60, columns: {y: level}}
fit:
  k: {min: 0}
