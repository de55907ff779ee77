# Fed-batch penicillin, after Lim and others: grow the mould, then starve it so that it produces.
# The saturation constants are larger than theirs, which are stiff. A penalty stands for the tank's size.
time: {horizon: 132, steps: 44, substeps: 48, integrator: rk4}
states: {mould: 1.5, product: 0, sugar: 0, volume: 7}
controls:
  feed: {min: 0, max: 50, initial: 10}
definitions:
  growth: 0.11*sugar/(0.06*mould + sugar)
  making: 0.0055*sugar/(0.05 + sugar*(1 + sugar))
  upkeep: 0.029*sugar/(0.2 + sugar)
  dilution: feed/(500*volume)
dynamics:
  dmould: (growth - dilution)*mould*dt
  dproduct: (making*mould - (0.01 + dilution)*product)*dt
  dsugar: (dilution*(500 - sugar) - (growth/0.47 + making/1.2 + upkeep)*mould)*dt
  dvolume: feed/500*dt
cost: {terminal: "100*max(0, volume - 10)^2 - product*volume"}
