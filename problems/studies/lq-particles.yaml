# The linear-quadratic example at fixed L, as the particles grow.
version: 1
problem: lq
runs: 50

set:
  solver.method: paper
  solver.particles: S
  solver.iterations: 10^4

grid:
  S: [2, 8, 32, 128, 512, 2048, 4096, 8192, 16384, 32768]

references:
  optimum: &tight # the best open-loop plan at these 50 steps
    feedback: none
    solver.method: sgd
    solver.particles: 16
    solver.iterations: null
    solver.batch: 65536
  pathwise: # the best plan from the true state, made again at each step
    <<: *tight
    feedback: state
    solver.iterations: 20
    solver.batch: 4096
  limit: # the paper's method itself, with S and L both large
    solver.particles: 2^18
    solver.iterations: 2^18
  large: # a large filter on the same measurements and controls
    replay: 2^16

definitions:
  u_star: A*(c_T - c - X_T)/beta # the closed form, in continuous time

metrics:
  closed_form: {rms: u - u_star}
  discrete_optimum: {rms: u - optimum.u}
  pathwise_optimum: {rms: u - pathwise.u}
  own_limit: {rms: u - limit.u}
  true_state: {rms: estimate.Y - Y}
  large_filter: {rms: estimate.Y - large.estimate.Y}

figures:
  control-error:
    title: Distance of the control from each reference, L = 10,000
    x: S
    y: [closed_form, discrete_optimum, pathwise_optimum, own_limit]
    slope: -1/2
  filter-error:
    title: Distance of the estimate from each reference, L = 10,000
    x: S
    y: [true_state, large_filter]
    slope: -1/2

quick:
  runs: 16
  grid:
    S: [2, 8, 32, 128, 512, 2048]
  references:
    limit: {solver.particles: 2^14, solver.iterations: 2^14}
    large: {replay: 2^13}
