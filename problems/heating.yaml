# The constants below are first guesses. Fit them to the log, then heat against the forecast:
#   pfsgd fit problems/heating.yaml problems/heating/log.csv -o house.yaml
#   pfsgd run house.yaml --inputs problems/heating/forecast.csv --out day
# Both tables are simulated, by benchmarks/gallery/heating.py.
name: heating
description: Heat a house when power is cheap, and keep it comfortable with 95% probability.

time: {horizon: 24, steps: 48, substeps: 4, integrator: rk4}   # hours from midnight

parameters:
  noise: 1              # scales the draughts and the initial doubt; 0 turns both off
  gain: 0.5             # degrees an hour for each kW
  tau_air: 3            # hours for the air to follow the walls
  tau_wall: 20          # for the walls to follow the air
  tau_out: 30           # and for the walls to follow the weather
  draught: 0.3

inputs:
  outside: 2            # degrees Celsius
  price: 0.25           # for a kWh

states:
  air: normal(19, 0.3*noise)
  wall: normal(17, 0.5*noise)

controls:
  heat: {min: 0, max: 8}   # kW

noises: [W]

dynamics:
  dair: ((wall - air)/tau_air + gain*heat)*dt + draught*noise*dW
  dwall: ((air - wall)/tau_wall + (outside - wall)/tau_out)*dt

observations:
  room: normal(air, 0.1)

constraints:
  comfort: {always: "where(7 <= t <= 22, 20, 17) <= air <= 23", probability: 0.95}

cost:
  running: price*heat*(1 + heat/20)   # the heat pump is less efficient when it works hard

log:
  time: Timestamp
  unit: hour
  controls: after
  columns: {room: Living room, heat: Heat pump}

fit:
  gain: {min: 0}
  tau_air: {min: 0}
  tau_wall: {min: 0}
  tau_out: {min: 0}
  draught: {min: 0}
