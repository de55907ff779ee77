# Meditch's soft landing with the least fuel: fall, then brake. In continuous time the cost is sqrt(68).
decisions:
  T: {min: 1, max: 20, initial: 10}
time: {horizon: T, steps: 60, integrator: rk4}
states: {h: 10, v: -2}
controls:
  thrust: {min: 0, max: 3}
dynamics: {dh: v*dt, dv: (thrust - 1.5)*dt}
constraints:
  above_ground: h >= 0
  land: {final: h == 0}
  softly: {final: v == 0}
cost: {running: thrust}
