description: Hold a cart at a set point.
time: {horizon: 2, steps: 20, lookahead: 15}
parameters:
  target: 1
  aim: target
  rate: 1
states:
  x: normal(0, 0.1)
  v: 0
controls:
  force: {min: -5, max: 5}
noises: [W]
dynamics:
  dx: v*dt
  dv: force*dt + 0.1*dW
observations:
  y: normal([x, v], 0.1)
  clicks: poisson(rate*exp(x)*dt)
cost:
  running: (x - aim)^2 + 0.1*v^2 + 0.01*force^2
