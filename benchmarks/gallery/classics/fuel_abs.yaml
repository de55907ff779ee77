# Stop an oscillator with the least fuel. The cost is all kinks, and the thrust is bang, off, bang.
time: {horizon: 12, steps: 120, integrator: rk4}
states: {x: 3, v: 1}
controls:
  u: {min: -1, max: 1}
dynamics: {dx: v*dt, dv: (u - x)*dt}
cost: {running: abs(u), terminal: 10*(abs(x) + abs(v))}
