# The Dubins example at fixed L, as the particles grow.
version: 1
problem: dubins
runs: 50

set:
  solver.method: paper
  solver.particles: S
  solver.iterations: 1000

grid:
  S: [2, 8, 32, 128, 512, 1024, 2048, 4096, 8192, 16384, 32768]

references:
  limit: # the paper's method itself, with S and L both large
    solver.particles: 2^18
    solver.iterations: 2^18
  large: # a large filter on the same measurements and controls
    replay: 2^16

metrics:
  tracking_error: {rms: sqrt(miss)}
  own_limit: # the distance from the path that the limit drives on the same noise
    rms: [x - limit.x, y - limit.y]
  true_state:
    rms: [estimate.x - x, estimate.y - y]
  large_filter:
    rms: [estimate.x - large.estimate.x, estimate.y - large.estimate.y]

figures:
  tracking-error:
    title: Distance of the car from each reference, L = 1000
    x: S
    y: [tracking_error, own_limit]
    slope: -1/2
  filter-error:
    title: Distance of the estimate from each reference, L = 1000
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
