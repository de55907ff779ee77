description: Reach a dock from an uncertain start. The position x can be read well only near a light, off the direct route.
time: {horizon: 2, steps: 20}
parameters:
  start: -3
  doubt: 0.7     # the spread of the start
  drift: 0.1
  light: 2       # the light runs along the line y = light
  sharpest: 0.05 # the sensor's noise under it
  dimming: 1
  effort: 0.1
  miss: 20
states:
  x: normal(start, doubt)
  y: 0
controls: {vx: , vy: }
noises: [W]
dynamics:
  dx: vx*dt + drift*dW
  dy: vy*dt
observations:
  reading: normal(x, sharpest + dimming*(y - light)^2)
cost:
  running: effort*(vx^2 + vy^2)
  terminal: miss*(x^2 + y^2)
