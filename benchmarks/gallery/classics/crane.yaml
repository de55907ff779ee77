# Sakawa and Shindo's container crane, with little swing on the way. A penalty of 1e7 stands for the end conditions.
time: {horizon: 9, steps: 45, substeps: 4, integrator: rk4}
states: {x: 0, rope: 22, swing: 0, vx: 0, vrope: -1, vswing: 0}
controls:
  trolley: {min: -2.83374, max: 2.83374}
  hoist: {min: -0.80865, max: 0.71265}
dynamics:
  dx: vx*dt
  drope: vrope*dt
  dswing: vswing*dt
  dvx: (trolley + 17.2656*swing)*dt
  dvrope: hoist*dt
  dvswing: -(trolley + 27.0756*swing + 2*vrope*vswing)/rope*dt
cost:
  running: (swing^2 + vswing^2)/2 + 0.005*(trolley^2 + hoist^2)
  terminal: 1e7*((x - 10)^2 + (rope - 14)^2 + swing^2 + (vx - 2.5)^2 + vrope^2 + vswing^2)
