# Aerospace: Goddard's rocket, in units of the Earth's radius and surface gravity.
# Full thrust, a singular arc, then a coast. The floor under the mass keeps the cost bounded below,
# and the air's density overflows below ground.
time: {horizon: 0.2, steps: 100, integrator: rk4}
parameters: {noise: 1}
states: {h: 1, v: 0, m: 1}
controls:
  thrust: {min: 0, max: 3.5, initial: 1}
noises: [W]
definitions:
  drag: 310*v*abs(v)*exp(-500*(h - 1))
dynamics:
  dh: v*dt
  dv: ((thrust - drag)/max(m, 0.5) - 1/h^2)*dt + 0.01*noise*dW
  dm: -2*thrust*dt
cost:
  terminal: 1 - h + 10*max(0, 0.6 - m)^2
