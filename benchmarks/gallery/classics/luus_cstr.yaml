# The stirred tank of Lapidus and Luus. Besides the optimum, near 0.133, it has a local minimum near 0.244.
time: {horizon: 0.78, steps: 40, substeps: 16, integrator: rk4}
states: {heat: 0.09, reactant: 0.09}
controls: {coolant: }
definitions:
  reaction: (reactant + 0.5)*exp(25*heat/(heat + 2))
dynamics:
  dheat: (reaction - (2 + coolant)*(heat + 0.25))*dt
  dreactant: (0.5 - reactant - reaction)*dt
cost: {running: heat^2 + reactant^2 + 0.1*coolant^2}
