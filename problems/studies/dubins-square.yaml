# The Dubins example with L = S^2.
version: 1
problem: dubins
runs: 50

set:
  solver.method: paper
  solver.particles: S
  solver.iterations: S^2

grid:
  S: [8, 16, 32, 64, 128, 256, 512, 1024]

references:
  limit: # the paper's method itself, with S and L both large
    solver.particles: 2^18
    solver.iterations: 2^18

metrics:
  tracking_error: {rms: sqrt(miss)}
  own_limit: # the distance from the path that the limit drives on the same noise
    rms: [x - limit.x, y - limit.y]

figures:
  tracking-error:
    title: Distance of the car from each reference, L = S²
    x: S
    slope: -1/2

quick:
  runs: 16
  grid:
    S: [8, 16, 32, 64, 128, 256]
  references:
    limit: {solver.particles: 2^14, solver.iterations: 2^14}
