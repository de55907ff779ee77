# Lee and Ramirez's induced bacteria: the most protein, less the inducer's price. The cost is very flat in the feed.
time: {horizon: 10, steps: 40, substeps: 8, integrator: rk4}
states: {volume: 1, cells: 0.1, glucose: 40, protein: 0, inducer: 0, shock: 1, recovery: 0}
controls:
  feed: {min: 0, max: 1}
  induce: {min: 0, max: 1}
definitions:
  uptake: glucose/(14.35 + glucose + glucose^2/111.5)
  growth: uptake*(shock + 0.22*recovery/(0.22 + inducer))
  expression: 0.233*uptake*(0.0005 + inducer)/(0.022 + inducer)
  adaptation: 0.09*inducer/(0.034 + inducer)
  dilution: (feed + induce)/volume
dynamics:
  dvolume: (feed + induce)*dt
  dcells: (growth - dilution)*cells*dt
  dglucose: (100*feed/volume - dilution*glucose - growth*cells/0.51)*dt
  dprotein: (expression*cells - dilution*protein)*dt
  dinducer: (4*induce/volume - dilution*inducer)*dt
  dshock: -adaptation*shock*dt
  drecovery: adaptation*(1 - recovery)*dt
cost: {running: 2.5*induce, terminal: -protein*volume}
