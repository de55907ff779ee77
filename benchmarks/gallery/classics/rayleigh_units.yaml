# Rayleigh's oscillator as a micromechanical resonator in SI units: nanometres, microseconds, and two
# unbounded drives whose natural sizes, 1e3 and 1e-9, are twelve orders apart.
time: {horizon: 2.5e-6, steps: 100, integrator: rk4}
states: {x: -5e-9, v: -5e-3}
controls: {push: , shift: }
dynamics:
  dx: v*dt
  dv: (1e12*(shift - x) + 1e6*(1.4 - 0.14e6*v^2)*v + 3*push)*dt
cost: {running: x^2 + 1e-24*push^2 + 2*shift^2}
