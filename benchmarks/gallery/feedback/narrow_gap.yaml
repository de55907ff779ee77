description: Pass through a narrow gap off to one side half way, and come back.
time: {horizon: 2, steps: 40}
parameters: {a: 0, s: 0.4, start: 0, doubt: 0.2, sensor: 0.05, r: 0.3, gap: 0.6, half_width: 0.12, wall: 400}
states:
  x: normal(start, doubt)
controls: {u: }
noises: [W]
dynamics:
  dx: (a*x + u)*dt + s*dW
observations:
  y: normal(x, sensor)
cost:
  running: r*u^2 + where(0.92 < t < 1.22, wall, 0)*max(0, abs(x - gap) - half_width)^2
  terminal: x^2
