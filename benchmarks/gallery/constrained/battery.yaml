# Size a battery and run it through a day, against a price and a limit on the grid connection. It is a
# linear programme. The capacity and the starting charge are decisions, and the day must end as it began.
decisions:
  capacity: {min: 0, max: 100, initial: 10}
  start: {min: 0, max: 100, initial: 0}
time: {horizon: 24, steps: 48, integrator: rk4}
states: {energy: start}
controls:
  charge: {min: 0, max: 10}
  discharge: {min: 0, max: 10}
definitions:
  load: 5 + 4*exp(-((t - 19)/2)^2) - 6*exp(-((t - 12)/3)^2)
  price: 0.2 - 0.1*cos(2*pi*(t - 4)/24)
  bought: load + charge - discharge
dynamics:
  denergy: (0.95*charge - discharge/0.95)*dt
constraints:
  stored: 0 <= energy <= capacity
  connection: 0 <= bought <= 7
  periodic: {final: energy == start}
cost: {running: price*bought, terminal: 0.12*capacity}
