# The paper's first two figures: one run of the linear-quadratic example.
version: 1
problem: lq
runs: 50

set:
  solver.method: paper
  solver.particles: 128
  solver.iterations: 10^4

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

definitions:
  u_star: A*(c_T - c - X_T)/beta # the closed form, in continuous time

metrics:
  closed_form: {rms: u - u_star}
  discrete_optimum: {rms: u - optimum.u}
  pathwise_optimum: {rms: u - pathwise.u}
  optimum_to_closed_form: {rms: optimum.u - u_star}
  pathwise_to_optimum: {rms: pathwise.u - optimum.u}
  state_error: {rms: estimate.Y - Y}

figures:
  controls:
    title: Computed and exact control, S = 128, L = 10,000
    series:
      computed: u
      closed form: u_star
      discrete optimum: optimum.u
      pathwise optimum: pathwise.u
  states:
    title: Estimated and true state, S = 128, L = 10,000
    series:
      true: Y
      estimated: estimate.Y

quick:
  runs: 16
