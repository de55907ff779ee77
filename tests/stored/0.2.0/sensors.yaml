description: Every family of sensor and of initial state, and a constant to learn.
time: {horizon: 2, steps: 10, lookahead: 6}
parameters: {target: 1, aim: target, gust: 0.2}
states:
  x: normal(0, 0.2)
  v: choice([-0.1, 0.1], [1, 3])
  drag: uniform(0.2, 0.6)
  bright: lognormal(1.5, 0.1)
controls: {force: {min: -3, max: 3}}
noises: [W]
dynamics:
  dx: v*dt
  dv: (force - drag*v)*dt + gust*dW
  ddrag: 0
  dbright: 0
observations:
  position: normal(x, 0.3)
  bearing: wrapped_normal(atan2(1, x - 3), 0.2)
  speed: {distribution: "student_t(4, v, 0.3)", every: 2}
  clicks: poisson(bright*exp(x/2))
cost:
  running: (x - aim)^2 + 0.1*v^2 + 0.2*force^2
