description: Growth whose noise is in proportion to the state.
time: {horizon: 3, steps: 30}
parameters: {a: 0.3, k: 0.8, s: 0.2, start: 1, sensor: 0.001, r: 0.5}
states: {x: start}
controls: {u: }
noises: [W1, W2]
dynamics:
  dx: (a*x + u)*dt + k*x*dW1 + s*dW2
observations:
  y: normal(x, sensor)
cost:
  running: x^2 + r*u^2
  terminal: x^2
