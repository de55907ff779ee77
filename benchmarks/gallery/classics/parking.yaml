# Move a unicycle sideways, under a stiff terminal penalty. Standing still, the first guess, is a saddle point.
time: {horizon: 4, steps: 60, integrator: rk4}
states: {x: 0, y: 1, heading: 0}
controls:
  speed: {min: -1, max: 1}
  turn: {min: -1, max: 1}
dynamics:
  dx: speed*cos(heading)*dt
  dy: speed*sin(heading)*dt
  dheading: turn*dt
cost: {running: speed^2 + turn^2, terminal: 1e6*(x^2 + y^2 + heading^2)}
