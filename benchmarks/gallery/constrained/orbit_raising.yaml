# Bryson and Ho's largest circular orbit in a given time. The thrust's direction is a unit vector at every
# step, and one end condition is not linear.
time: {horizon: 3.32, steps: 80, integrator: rk4}
states: {r: 1, radial: 0, along: 1}
controls:
  outward: {min: -1.1, max: 1.1}
  onward: {min: -1.1, max: 1.1, initial: 1}
definitions:
  thrust: 0.1405/(1 - 0.0749*t)
dynamics:
  dr: radial*dt
  dradial: (along^2/r - 1/r^2 + thrust*outward)*dt
  dalong: (thrust*onward - radial*along/r)*dt
constraints:
  unit: outward^2 + onward^2 == 1
  level: {final: radial == 0}
  circular: {final: along^2*r == 1}
cost: {terminal: -r}
