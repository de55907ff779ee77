# Building services: a day of heating and ventilation in seconds, kelvin, watts and dollars.
# One control is some 10^4 W and the other 10^-1 m^3/s; carbon dioxide is a fraction near 10^-3.
time: {horizon: 86400, steps: 96, substeps: 2}
parameters: {noise: 1}
states:
  air: normal(289, noise)
  walls: 288
  co2: 5e-4
controls:
  heat: {min: 0, max: 12000}
  fresh: {min: 0, max: 0.3}
noises: [W]
definitions:
  outside: 276 - 4*cos(2*pi*t/86400)
  occupied: exp(-((t - 46800)/16000)^4)
  price: 6e-8*(1 + occupied)
dynamics:
  dair: (heat + 600*(walls - air) + (80 + 1200*fresh)*(outside - air))/2e6*dt + 0.004*noise*dW
  dwalls: (600*(air - walls) + 100*(outside - walls))/3e7*dt
  dco2: (6e-5*occupied + (fresh + 0.01)*(4e-4 - co2))/400*dt
cost:
  running: price*(heat + 2e4*fresh^3) + occupied*(2e-4*(air - 294)^2 + 500*(co2 - 4e-4)^2)
