# Magnetic resonance: invert a spin under Bloch's equations, in seconds and rad/s, whatever its
# offset and the coil's gain. No pulse at all is a stationary point.
time: {horizon: 1e-3, steps: 50, integrator: rk4}
parameters: {noise: 1}
states:
  x: 0
  y: 0
  z: 1
  offset: normal(2000, 4000*noise)
  gain: normal(1, 0.1*noise)
controls:
  p: {min: -15000, max: 15000}
  q: {min: -15000, max: 15000}
dynamics:
  dx: (gain*q*z - offset*y)*dt
  dy: (offset*x - gain*p*z)*dt
  dz: gain*(p*y - q*x)*dt
  doffset: 0
  dgain: 0
cost:
  running: 1e-6*(p^2 + q^2)
  terminal: 1 + z
