# Bulirsch's hang glider crosses a thermal for the greatest range, in metres and seconds. The flight time is free.
decisions:
  T: {min: 50, max: 200, initial: 80}
time: {horizon: T, steps: 100, substeps: 2, integrator: rk4}
parameters: {mass: 100, area: 14, density: 1.13, g: 9.81}
states: {x: 0, y: 1000, vx: 13.23, vy: -1.288}
controls:
  lift: {min: 0, max: 1.4, initial: 0.7}
definitions:
  r: (x/100 - 2.5)^2
  w: vy - 2.5*(1 - r)*exp(-r)
  pressure: density*area*sqrt(vx^2 + w^2)/(2*mass)
  drag: 0.034 + 0.069662*lift^2
dynamics:
  dx: vx*dt
  dy: vy*dt
  dvx: -pressure*(lift*w + drag*vx)*dt
  dvy: (pressure*(lift*vx - drag*w) - g)*dt
constraints:
  height: {final: y == 900}
  speed: {final: vx == 13.23}
  sink: {final: vy == -1.288}
cost: {terminal: -x}
