# Van der Pol's oscillator brought to rest, with a floor on its velocity: a first-order state constraint.
time: {horizon: 5, steps: 100, integrator: rk4}
states: {x: 1, v: 0}
controls:
  u: {min: -0.3, max: 1}
dynamics:
  dx: v*dt
  dv: ((1 - x^2)*v - x + u)*dt
constraints:
  floor: v >= -0.4
cost: {running: x^2 + v^2 + u^2}
