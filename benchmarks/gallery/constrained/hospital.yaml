# Keep an epidemic within the hospitals' beds at the least cost. People, days and dollars are left unscaled.
time: {horizon: 300, steps: 100, substeps: 2, integrator: rk4}
states: {S: 4.99e6, I: 1e4}
controls:
  distancing: {min: 0, max: 0.8, rate: 0.02, previous: 0}
definitions:
  infections: 0.25*(1 - distancing)*S*I/5e6
dynamics:
  dS: -infections*dt
  dI: (infections - I/10)*dt
constraints:
  beds: 0.02*I <= 4000
  over: {final: I <= 2e4}
cost: {running: 4e7*distancing^2}
