# A linear programme: two reservoirs in series sell power at a daily price, and pay for leaving their limits.
time: {horizon: 48, steps: 48, integrator: rk4}
states: {upper: 30, lower: 10}
controls:
  first: {min: 0, max: 8}
  second: {min: 0, max: 10}
definitions:
  price: 3 + sin(2*pi*t/24) + t/100
dynamics:
  dupper: (3 - first)*dt
  dlower: (1 + first - second)*dt
cost:
  running: 4*max(0, abs(upper - 30) - 15) + 4*max(0, abs(lower - 10) - 6) + 0.5*abs(second - 4) - price*(first + 0.6*second)
  terminal: 20*(abs(upper - 30) + abs(lower - 10))
