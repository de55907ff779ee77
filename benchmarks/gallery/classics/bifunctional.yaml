# Luus's bifunctional catalyst, blended along a tube for the most benzene. It has dozens of local minima.
# The rate constants are from his Iterative Dynamic Programming, table 6.1.
time: {horizon: 2000, steps: 10, substeps: 640, integrator: rk4}
states: {x1: 1, x2: 0, x4: 0, x5: 0, x6: 0, x7: 0}
controls:
  u: {min: 0.6, max: 0.9}
definitions:
  k1: 0.2918487e-2 - 0.8045787e-2*u + 0.6749947e-2*u^2 - 0.1416647e-2*u^3
  k2: 9.509977 - 35.00994*u + 42.83329*u^2 - 17.33333*u^3
  k3: 26.82093 - 95.56079*u + 113.0398*u^2 - 44.29997*u^3
  k4: 208.7241 - 719.8052*u + 827.7466*u^2 - 316.6655*u^3
  k5: 1.350005 - 6.850027*u + 12.16671*u^2 - 6.666689*u^3
  k6: 0.01921995 - 0.0794532*u + 0.1105666*u^2 - 0.05033333*u^3
  k7: 0.1323596 - 0.4696255*u + 0.5539323*u^2 - 0.2166664*u^3
  k8: 7.339981 - 25.27328*u + 29.93329*u^2 - 11.99999*u^3
  k9: -0.3950534 + 1.679353*u - 1.777829*u^2 + 0.4974987*u^3
  k10: -0.2504665e-4 + 0.01005854*u - 0.01986696*u^2 + 0.00983347*u^3
dynamics:
  dx1: -k1*x1*dt
  dx2: (k1*x1 - (k2 + k3)*x2 + k4*x5)*dt
  dx4: (k5*x5 - k6*x4)*dt
  dx5: (k3*x2 + k6*x4 - (k4 + k5 + k8 + k9)*x5 + k7*x6 + k10*x7)*dt
  dx6: (k8*x5 - k7*x6)*dt
  dx7: (k9*x5 - k10*x7)*dt
cost: {terminal: -1000*x7}
