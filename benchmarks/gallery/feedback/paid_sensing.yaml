description: Hold an unstable state, and pay for each reading's precision.
time: {horizon: 3, steps: 30}
parameters: {a: 0.5, s: 0.4, start: 0.5, doubt: 0.5, r: 0.1, price: 0.05, q: 5}
states:
  x: normal(start, doubt)
controls:
  u:
  precision: {min: 0.01, max: 100}
noises: [W]
dynamics:
  dx: (a*x + u)*dt + s*dW
observations:
  y: normal(x, 1/sqrt(precision))
cost:
  running: x^2 + r*u^2 + price*precision
  terminal: q*x^2
