# Astrodynamics: the largest circular orbit that a low-thrust engine reaches in a given time.
# The control is an unbounded angle, and stiff penalties stand for the end conditions.
time: {horizon: 3.32, steps: 60, integrator: rk4}
parameters: {noise: 1}
states: {r: 1, radial: 0, along: 1}
controls:
  angle:
noises: [W1, W2]
definitions:
  push: 0.1405/(1 - 0.0749*t)
dynamics:
  dr: radial*dt
  dradial: (along^2/r - 1/r^2 + push*sin(angle))*dt + 0.002*noise*dW1
  dalong: (push*cos(angle) - radial*along/r)*dt + 0.002*noise*dW2
cost:
  terminal: 1 - r + 100*(radial^2 + (along - 1/sqrt(r))^2)
