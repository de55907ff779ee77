description: Left alone, the state grows by a factor of 1e16.
time: {horizon: 40, steps: 400}
states: {x: 0.5, v: 0}
controls: {u: }
dynamics:
  dx: v*dt
  dv: (x + 0.1*sin(x) + u)*dt
cost: {running: (x - 0.2*sin(t/3))^2 + 0.1*v^2 + 0.1*u^2}
