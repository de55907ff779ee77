# The motor has under half the torque that holds the arm level, so it must swing back first.
# Hanging at rest is a stationary point of the cost: the gradient there is zero.
name: pendulum
description: Swing a pendulum up with too little torque to lift it, seeing only a noisy angle.

time: {horizon: 4, steps: 80, integrator: rk4}   # s

parameters:
  noise: 1            # scales the random torque; 0 turns it off
  mass: 1             # kg
  length: 1           # m
  g: 9.81             # m/s^2
  friction: 0.1       # N m s
  limit: 4.5          # N m
  sigma: 0.1*noise    # rad/s^1.5

states:
  theta: 0            # rad; 0 hangs down
  omega: 0            # rad/s

controls:
  torque: {min: -limit, max: limit}

noises: [W]

definitions:
  net: torque - friction*omega - mass*g*length*sin(theta)
  drop: 1 + cos(theta)   # height below the top, in lengths

dynamics:
  dtheta: omega*dt
  domega: net/(mass*length^2)*dt + sigma*dW

observations:
  angle: wrapped_normal(theta, 0.05)

cost:
  running: drop + 0.01*omega^2 + 0.005*torque^2
  terminal: 2*drop + 0.1*omega^2
