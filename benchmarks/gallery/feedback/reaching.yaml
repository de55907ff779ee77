description: A reaching arm, whose force is noisy in proportion to its size.
time: {horizon: 1, steps: 40}
parameters: {k: 0.25, s: 0.05, start: 1, sensor: 0.001, r: 0.002, q: 50}
states: {x: start, v: 0}
controls: {u: }
noises: [W1, W2]
dynamics:
  dx: v*dt
  dv: u*dt + k*u*dW1 + s*dW2
observations:
  seen_x: normal(x, sensor)
  seen_v: normal(v, sensor)
cost:
  running: r*u^2
  terminal: q*(x^2 + 0.1*v^2)
