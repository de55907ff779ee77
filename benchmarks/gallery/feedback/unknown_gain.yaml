description: Bring a state to zero through a gain of unknown size, which may even have the wrong sign.
time: {horizon: 1.5, steps: 15}
parameters: {start: 1, guess: 0.3, doubt: 1, s: 0.3, sensor: 0.001, r: 0.05, q: 3, most: 4}
states:
  x: start
  gain: normal(guess, doubt)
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
