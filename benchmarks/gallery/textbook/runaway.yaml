# Combustion: Semenov's self-heating vessel, held just below ignition. A little too much heat
# sends the temperature to infinity in finite time, so bold trial steps overflow.
time: {horizon: 20, steps: 100, integrator: rk4}
parameters: {noise: 1}
states:
  theta: normal(0, 0.1*noise)
controls:
  heating:
noises: [W]
dynamics:
  dtheta: (0.25*exp(theta) - theta + heating)*dt + 0.03*noise*dW
cost:
  running: (exp(theta) - 3)^2 + 0.1*heating^2
