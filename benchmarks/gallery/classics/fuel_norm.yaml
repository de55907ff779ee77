# A rendezvous in the Clohessy-Wiltshire equations with the least fuel. The optimum lies on the tips of the norms.
time: {horizon: 6, steps: 60, integrator: rk4}
states: {x: 0.3, y: -2, vx: 0, vy: 0}
controls:
  ax: {min: -0.3, max: 0.3}
  ay: {min: -0.3, max: 0.3}
dynamics:
  dx: vx*dt
  dy: vy*dt
  dvx: (3*x + 2*vy + ax)*dt
  dvy: (ay - 2*vx)*dt
cost:
  running: norm([ax, ay])
  terminal: 5*norm([x, y, vx, vy])
