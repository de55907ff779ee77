version: 1
problem: sensors.yaml
runs: 16
set: {solver.particles: 100}
grid: {gust: [0.1, 0.4]}
references:
  blind: {feedback: none}
  large: {replay: 400}
metrics:
  cost: run.cost
  gain: blind.run.cost - run.cost
  error: {rms: estimate.x - x}
  filter_error: {rms: estimate.x - large.estimate.x}
figures:
  cost: {x: gust, y: cost}
