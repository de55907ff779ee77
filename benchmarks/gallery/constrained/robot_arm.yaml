# A telescopic arm in spherical coordinates turns in the least time. Three bang-bang controls meet six end conditions.
decisions:
  T: {min: 1, max: 30, initial: 5}
time: {horizon: T, steps: 100, integrator: rk4}
states: {rho: 4.5, theta: 0, phi: pi/4, vrho: 0, vtheta: 0, vphi: 0}
controls:
  slide: {min: -1, max: 1}
  turn: {min: -1, max: 1}
  tilt: {min: -1, max: 1}
definitions:
  inertia: ((5 - rho)^3 + rho^3)/3
dynamics:
  drho: vrho*dt
  dtheta: vtheta*dt
  dphi: vphi*dt
  dvrho: slide/5*dt
  dvtheta: turn/(inertia*sin(phi)^2)*dt
  dvphi: tilt/inertia*dt
constraints:
  reach: 0 <= rho <= 5
  end_rho: {final: rho == 4.5}
  end_theta: {final: theta == 2*pi/3}
  end_phi: {final: phi == pi/4}
  still_rho: {final: vrho == 0}
  still_theta: {final: vtheta == 0}
  still_phi: {final: vphi == 0}
cost: {terminal: T}
