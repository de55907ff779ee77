# Zermelo's boat crosses a sheared current in the least time. An island leaves two ways round.
decisions:
  T: {min: 1, max: 30, initial: 8}
time: {horizon: T, steps: 80, integrator: rk4}
states: {x: 0, y: 0}
controls:
  heading: {min: -pi, max: pi}
dynamics:
  dx: (cos(heading) + 0.3*y)*dt
  dy: sin(heading)*dt
constraints:
  island: (x - 4)^2/4 + (y - 1.1)^2 >= 1
  banks: -1 <= y <= 2.5
  arrive_x: {final: x == 8}
  arrive_y: {final: y == 0}
cost: {terminal: T}
