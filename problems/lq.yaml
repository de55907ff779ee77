# The linear-quadratic example of Liang, Sun, Archibald and Bao (2024), with its errata mended.
name: lq
description: Track a moving target in four dimensions, seeing only the sine of the state.

time: {horizon: T, steps: 50}

parameters:
  T: 1
  s: 0.1 # the noise grows with the control
  A:
    - [1, 0.2, 0.2, 0.2]
    - [0.2, 1, 0.2, 0.2]
    - [0.2, 0.2, 1, 0.2]
    - [0.2, 0.2, 0.2, 1]
  c_T: [T^2/2, sin(T), T^3/3, cos(2*pi*T)]
  M: log(1 + s^2*T/(1 + s^2))*A*A/s^2
  X_T: inv(eye(4) + M)*M*c_T # the mean final state under the best plan

states:
  Y: zeros(4)

controls:
  u: {size: 4}

noises: [W]

# r and the target are built so that the best open-loop plan is A*(c_T - c - X_T)/beta.
definitions:
  c: [t^2/2, sin(t), t^3/3, cos(2*pi*t)]
  c_rate: [t, cos(t), t^2, -2*pi*sin(2*pi*t)]
  beta: 1 + s^2 + s^2*(T - t)
  alpha: log((1 + s^2 + s^2*T)/beta)
  r: -A*c/beta
  target: c_rate + alpha*A*A*(c_T - X_T)/s^2

dynamics:
  dY: A*(u - r)*dt + s*u*dW

observations: # the increment of dM = sin(Y) dt + dB
  dM: normal(sin(Y)*dt, sqrt(dt))

cost:
  running: (sum((Y - target)^2) + sum(u^2))/2
  terminal: sum(Y^2)/2
