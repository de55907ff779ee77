# The van de Vusse reactions A -> B -> C and 2A -> D in a cooled, stirred tank, in hours, litres,
# moles, kelvin and kilojoules. The jacket settles in 30 s and the controls change every 90 s:
# one explicit step of that length is unstable, hence the substeps.
name: reactor
description: Bring a stiff chemical reactor to its set point, measuring only temperatures.

time: {horizon: 1, steps: 40, substeps: 3, integrator: rk4}

parameters:
  noise: 1              # scales the randomness and the initial doubt; 0 turns both off
  A_in: 5.1             # mol/L in the feed
  T_in: 378.05          # K
  heat_capacity: 0.9342*3.01   # kJ/(L K)
  volume: 10.01         # L
  wall: 4032*0.215      # kJ/(h K)
  jacket: 5*2.0         # kJ/K
  B_set: 1.0            # mol/L
  T_set: 383            # K

states:
  A: normal(1.0, 0.1*noise)
  B: normal(0.5, 0.05*noise)
  T: normal(373, noise)
  T_jacket: 373

controls:
  flow: {min: 3, max: 35}          # tank volumes per hour
  cooling: {min: 0, max: 9000}     # kJ/h

noises: [W1, W2]

definitions:
  k: 1.287e12*exp(-9758.3/T)       # 1/h, for both A -> B and B -> C
  k_side: 9.043e9*exp(-8560/T)     # L/(mol h)
  released: -4.2*k*A + 11*k*B + 41.85*k_side*A^2   # kJ/(L h)
  lost: wall*(T - T_jacket)        # kJ/h

dynamics:
  dA: (flow*(A_in - A) - k*A - k_side*A^2)*dt + 0.5*noise*A*dW1
  dB: (k*(A - B) - flow*B)*dt
  dT: (flow*(T_in - T) + (released - lost/volume)/heat_capacity)*dt + 5*noise*dW2
  dT_jacket: (lost - cooling)/jacket*dt

observations:
  tank: normal(T, 0.3)
  coolant: normal(T_jacket, 0.3)

cost:
  running: ((B - B_set)/0.05)^2 + ((T - T_set)/2)^2 + (cooling/9000)^2 + (flow/35)^2
