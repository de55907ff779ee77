# Chemical engineering: blending two catalysts along a tube, for A <-> B -> C.
# Bang, singular arc, bang, with a cost that is nearly flat along the arc.
time: {horizon: 1, steps: 100, integrator: rk4}
parameters: {noise: 1}
states: {A: 1, B: 0}
controls:
  blend: {min: 0, max: 1}
noises: [W]
definitions:
  forward: blend*(A - 10*B)
dynamics:
  dA: -forward*dt - 0.1*noise*forward*dW
  dB: (forward - (1 - blend)*B)*dt + 0.1*noise*forward*dW
cost:
  terminal: A + B - 1
