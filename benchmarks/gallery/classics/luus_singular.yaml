# Luus's nonlinear singular problem. Plans that differ widely cost nearly the same.
time: {horizon: 1, steps: 50, substeps: 2, integrator: rk4}
states: {x1: 0, x2: -1, x3: -sqrt(5)}
controls:
  u: {min: -4, max: 10}
dynamics:
  dx1: x2*dt
  dx2: (16*t - 8 - x3*u)*dt
  dx3: u*dt
cost: {running: x1^2 + x2^2 + 0.0005*(x2 + 16*t - 8 - 0.1*x3*u^2)^2}
