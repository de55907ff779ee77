# Rao and Mease's hypersensitive problem: two short transients at the ends of a very long horizon.
time: {horizon: 200, steps: 2000, integrator: rk4}
states: {x: 1}
controls: {u: }
dynamics: {dx: (u - x^3)*dt}
cost: {running: (x^2 + u^2)/2, terminal: 50*(x - 1)^2}
