# The horizon is a decision, and the cost. The trolley's acceleration and jerk are limited, and so are
# its speed and the load's swing. The load must hang still at the end.
name: gantry
description: Move a hanging load 10 m in the least time, and leave it still.

decisions:
  T: {min: 2, max: 60, initial: 20}   # s

time: {horizon: T, steps: 100, integrator: rk4}

parameters:
  rope: 5               # m
  g: 9.81

states:
  x: 0                  # m, of the trolley
  v: 0
  swing: 0              # rad
  spin: 0

controls:
  a: {min: -1, max: 1, rate: 2, previous: 0}

dynamics:
  dx: v*dt
  dv: a*dt
  dswing: spin*dt
  dspin: -(g*sin(swing) + a*cos(swing))/rope*dt

constraints:
  speed: v <= 2
  sway: -0.1 <= swing <= 0.1
  arrive: {final: x == 10}
  stop: {final: v == 0}
  plumb: {final: swing == 0}
  still: {final: spin == 0}

cost:
  terminal: T
