# A rigid quadrotor in SI units, z upwards, with its rotors on the +x, +y, -x and -y arms.
name: quadrotor
description: Fly a 12-state quadrotor to a waypoint through gusts, from noisy position and attitude.

time: {horizon: 2.5, steps: 50, integrator: rk4}

parameters:
  noise: 1              # scales the gusts and the initial doubt; 0 turns both off
  mass: 0.5
  g: 9.81
  arm: 0.17
  twist: 0.016          # a rotor's torque for each newton of thrust
  J: [0.0032, 0.0032, 0.0055]   # moments of inertia
  drag: 0.2             # 1/s
  hover: mass*g/4
  goal: [2, 1, 1]

states:
  p: normal(zeros(3), 0.05*noise)   # position
  v: zeros(3)                       # velocity
  a: zeros(3)                       # roll, pitch, yaw
  w: zeros(3)                       # body rates

controls:
  F: {size: 4, min: 0, max: 2.5, initial: hover}   # rotor thrusts

noises: {Wv: 3, Ww: 3}

definitions:
  s: sin(a)
  c: cos(a)
  up: ["c[0]*s[1]*c[2] + s[0]*s[2]", "c[0]*s[1]*s[2] - s[0]*c[2]", "c[0]*c[1]"]
  turn: s[0]*w[1] + c[0]*w[2]
  rates: ["w[0] + turn*s[1]/c[1]", "c[0]*w[1] - s[0]*w[2]", "turn/c[1]"]
  spin:                 # Euler's equations
    - (arm*(F[1] - F[3]) + (J[1] - J[2])*w[1]*w[2])/J[0]
    - (arm*(F[2] - F[0]) + (J[2] - J[0])*w[2]*w[0])/J[1]
    - (twist*(F[0] - F[1] + F[2] - F[3]) + (J[0] - J[1])*w[0]*w[1])/J[2]
  miss: sum((p - goal)^2)

dynamics:
  dp: v*dt
  dv: (sum(F)/mass*up - [0, 0, g] - drag*v)*dt + 0.2*noise*dWv
  da: rates*dt
  dw: spin*dt + 0.05*noise*dWw

observations:
  position: normal(p, 0.05)
  attitude: normal(a, 0.02)

cost:
  running: miss + 0.1*sum(v^2) + sum(a^2) + 0.02*sum(w^2) + 0.5*sum((F - hover)^2)
  terminal: 2*miss + 0.5*sum(v^2) + sum(a^2) + 0.02*sum(w^2)
