# The Lotka-Volterra fishing benchmark of mintOC, with random growth and a noisy survey added.
# The best plan waits, fishes at full effort, then follows a singular arc.
# With noise = 0 its cost is 1.344335.
name: fishing
description: Fish a prey and its predator so that both stocks settle, surveying only the prey.

time: {horizon: 12, steps: 120, integrator: rk4}

parameters:
  noise: 1            # scales all randomness in the stocks; 0 turns it off
  sigma: 0.05*noise

states:               # biomass, in units of the steady state
  x: 0.5              # prey
  y: 0.7              # predator

controls:
  w: {min: 0, max: 1} # fishing effort

noises: [W1, W2]

dynamics:
  dx: (x - x*y - 0.4*x*w)*dt + sigma*x*dW1
  dy: (-y + x*y - 0.2*y*w)*dt + sigma*y*dW2

observations:
  survey: normal(x, 0.1)

cost:
  running: (x - 1)^2 + (y - 1)^2
