description: A cost that is all kinks.
time: {horizon: 4, steps: 40}
states: {x: 1, v: 0}
controls: {u: {min: -1, max: 1}}
dynamics: {dx: v*dt, dv: u*dt}
cost:
  running: abs(x) + 0.3*abs(u) + 2*max(0, -v - 0.5)
  terminal: abs(v)
