# Economics: Ramsey's optimal saving over 150 years. The discount rate is uncertain, late controls
# count 400 times less than early ones, and eating too much takes capital below zero.
time: {horizon: 150, steps: 300}
parameters: {noise: 1}
states:
  capital: 1
  rate: normal(0.04, 0.008*noise)
controls:
  consumption: {min: 0.01, initial: 0.5}
dynamics:
  dcapital: (capital^0.33 - 0.08*capital - consumption)*dt
  drate: 0
cost:
  running: exp(-rate*t)/consumption
  terminal: 5*exp(-rate*t)/sqrt(capital)
