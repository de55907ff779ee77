# A car moves one metre sideways in a short space. Both controls have rate limits, and standing still,
# the first guess, gives the sideways condition no gradient.
time: {horizon: 12, steps: 60, integrator: rk4}
states: {x: 0, y: 1, heading: 0}
controls:
  speed: {min: -1.5, max: 1.5, rate: 1, previous: 0}
  steer: {min: -0.6, max: 0.6, rate: 0.5, previous: 0}
dynamics:
  dx: speed*cos(heading)*dt
  dy: speed*sin(heading)*dt
  dheading: speed*tan(steer)/2.5*dt
constraints:
  space: -1 <= x <= 2
  end_x: {final: x == 0}
  end_y: {final: y == 0}
  straight: {final: heading == 0}
cost: {running: speed^2 + steer^2}
