# Ecology: a wasp colony that raises workers or queens over a season of 200 days.
# Pure bang-bang, with a best cost some 10^5 times that of the first guess.
time: {horizon: 200, steps: 100, integrator: rk4}
parameters: {noise: 1}
states: {workers: 1, queens: 0}
controls:
  effort: {min: 0, max: 1}   # share spent on workers
noises: [W]
dynamics:
  dworkers: (0.09*effort - 0.02)*workers*dt + 0.02*noise*workers*dW
  dqueens: 0.03*(1 - effort)*workers*dt
cost:
  terminal: -queens
