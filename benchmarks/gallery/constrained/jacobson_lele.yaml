# Jacobson and Lele's problem with the ceiling on the position: of second order, and moving in time.
time: {horizon: 1, steps: 100, integrator: rk4}
states: {x: 0, v: -1}
controls: {u: }
dynamics: {dx: v*dt, dv: (u - v)*dt}
constraints:
  ceiling: x <= 8*(t - 0.5)^2 - 0.5
cost: {running: x^2 + v^2 + 0.005*u^2}
