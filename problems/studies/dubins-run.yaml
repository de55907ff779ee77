# The paper's figure of one Dubins run. It does not give S.
version: 1
problem: dubins
runs: 50

set:
  solver.method: paper
  solver.particles: 1000
  solver.iterations: 1000

metrics:
  tracking_error: {rms: sqrt(miss)}
  final_miss: {final: sqrt(miss)}
  cost: run.cost

figures:
  path:
    title: One run, S = 1000, L = 1000
    plane:
      true: [x, y]
      estimated: [estimate.x, estimate.y]
      reference: [x_ref, y_ref]
      detectors: [[-1, 1], [2, 1]]

quick:
  runs: 16
