# The linear-quadratic example with L = S^2. Its last point is about 10^12 path steps.
version: 1
problem: lq
runs: 50

set:
  solver.method: paper
  solver.particles: S
  solver.iterations: S^2

grid:
  S: [2, 8, 32, 128, 512, 1024, 2048, 4096]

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

definitions:
  u_star: A*(c_T - c - X_T)/beta # the closed form, in continuous time

metrics:
  closed_form: {rms: u - u_star}
  discrete_optimum: {rms: u - optimum.u}
  pathwise_optimum: {rms: u - pathwise.u}
  own_limit: {rms: u - limit.u}

figures:
  control-error:
    title: Distance of the control from each reference, L = S²
    x: S
    slope: -1/2

quick:
  runs: 16
  grid:
    S: [2, 8, 32, 128, 512]
  references:
    limit: {solver.particles: 2^14, solver.iterations: 2^14}
