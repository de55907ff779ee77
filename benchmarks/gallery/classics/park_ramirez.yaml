# Park and Ramirez's fed-batch culture, run for the most secreted protein. Two singular arcs.
time: {horizon: 15, steps: 60, substeps: 5, integrator: rk4}
states: {secreted: 0, protein: 0, cells: 1, glucose: 5, volume: 1}
controls:
  feed: {min: 0, max: 2}
definitions:
  growth: 21.87*glucose/((glucose + 0.4)*(glucose + 62.5))
  secretion: 4.75*growth/(0.12 + growth)
  expression: glucose*exp(-5*glucose)/(0.1 + glucose)
  dilution: feed/volume
dynamics:
  dsecreted: (secretion*(protein - secreted) - dilution*secreted)*dt
  dprotein: (expression*cells - dilution*protein)*dt
  dcells: (growth - dilution)*cells*dt
  dglucose: (dilution*(20 - glucose) - 7.3*growth*cells)*dt
  dvolume: feed*dt
cost: {terminal: -secreted*volume}
