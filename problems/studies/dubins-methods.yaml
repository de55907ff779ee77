# Error against work for the three methods, on the Dubins example.
# Each plans from the true state, so that the error is the optimiser's alone.
version: 1
problem: dubins
runs: 50

set:
  feedback: state
  solver.policy: open-loop
  solver.particles: 128

grid:
  - solver.method: paper
    solver.iterations: [4, 16, 64, 256, 1024, 4096, 16384]
  - solver.method: full-gradient
    solver.batch: 128 # paths from the one true state
    solver.iterations: [1, 2, 4, 8, 16, 32]
  - solver.method: sgd
    solver.iterations: [1, 2, 4, 8, 16]
  - solver.method: sgd # stopping by itself, as it does by default

references:
  pathwise: # the best plan from the true state, made again at each step
    solver.method: sgd
    solver.particles: 16
    solver.iterations: 60
    solver.batch: 4096

metrics:
  path_steps: run.path_steps
  control_error: {rms: u - pathwise.u}
  extra_cost: run.cost - pathwise.run.cost

figures:
  error-against-work:
    title: Distance from the pathwise optimum against work
    x: path_steps
    y: control_error

quick:
  runs: 16
