# The rate in L alone, on the Dubins example: planning from the true state leaves out S.
version: 1
problem: dubins
runs: 50

set:
  feedback: state
  solver.method: paper
  solver.particles: 16
  solver.iterations: L

grid:
  L: [16, 64, 256, 1024, 4096, 16384]

references:
  pathwise: # the best plan from the true state, made again at each step
    solver.method: sgd
    solver.iterations: 60
    solver.batch: 4096
  limit: # the paper's method itself, with L large
    L: 2^19

metrics:
  pathwise_optimum: {rms: u - pathwise.u}
  own_limit: {rms: u - limit.u}

figures:
  control-error:
    title: Distance of the control, planning from the true state
    x: L
    slope: -1/2

quick:
  runs: 16
  grid:
    L: [16, 64, 256, 1024]
  references:
    limit: {L: 2^15}
