# Fuller's problem: the control switches ever faster as the state nears the origin.
time: {horizon: 5, steps: 200, integrator: rk4}
states: {x: 0, v: 1}
controls:
  u: {min: -1, max: 1}
dynamics: {dx: v*dt, dv: u*dt}
cost: {running: x^2}
