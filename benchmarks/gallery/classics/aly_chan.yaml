# Aly and Chan's problem is singular throughout, and its cost is indefinite.
# In continuous time, u = -sin(t) leaves only the constant, which gives relative errors a meaning.
time: {horizon: pi/2, steps: 100, integrator: rk4}
states: {x: 0, v: 1}
controls:
  u: {min: -1, max: 1}
dynamics: {dx: v*dt, dv: u*dt}
cost: {running: (v^2 - x^2)/2, terminal: 1}
