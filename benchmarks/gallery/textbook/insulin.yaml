# Physiology: Bergman's minimal model after a meal, in minutes, mg/dL and mU/L. The patient's
# sensitivity is known only to a factor of about 3, and low glucose is worse than high.
time: {horizon: 360, steps: 72, integrator: rk4}
parameters: {noise: 1}
states:
  glucose: normal(180, 30*noise)
  action: 0
  insulin: 0
  sensitivity: lognormal(log(5e-4), 0.55*noise)
controls:
  infusion: {min: 0, max: 100}
noises: [W]
definitions:
  meal: 3*exp(-((t - 90)/30)^2)
dynamics:
  dglucose: (0.005*(160 - glucose) - action*glucose + meal)*dt + 0.005*noise*glucose*dW
  daction: 0.025*(sensitivity*insulin - action)*dt
  dinsulin: (infusion/12 - 0.09*insulin)*dt
  dsensitivity: 0
cost:
  running: log(glucose/105)^2 + 10*max(0, log(70/glucose))^2 + 1e-6*infusion^2
