description: Van der Pol's oscillator with a periodic push, by rk4 with substeps.
time: {horizon: 6, steps: 20, substeps: 3, integrator: rk4}
parameters: {mu: 1}
states: {x: 0, y: 1}
controls: {u: {min: -0.75, max: 1}}
dynamics:
  dx: (mu*(1 - y^2)*x - y + u + 0.2*sin(2*t))*dt
  dy: x*dt
cost: {running: x^2 + y^2 + u^2}
