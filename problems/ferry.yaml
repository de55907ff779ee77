# A lopsided cost: stopping short of the quay loses a little time, and running into it costs a lot.
# A plan from the mean distance brakes just in time for that distance, which is too late whenever
# the quay is nearer. A plan from the whole belief keeps a margin, and gives it up as the fog thins.
# Compare `pfsgd run ferry --runs 200` with the same under `--feedback mean`.
name: ferry
description: Berth a ferry in fog, where overshooting costs far more than stopping short.

time: {horizon: 60, steps: 60}   # s

parameters:
  noise: 1              # scales the swell and the initial doubt; 0 turns both off
  power: 0.2            # m/s^2, ahead or astern
  crash: 0.2            # for each second and square metre past the quay

states:
  gap: normal(120, 20*noise)   # m to the quay
  speed: 4                     # m/s

controls:
  thrust: {min: -power, max: power}

noises: [W]

dynamics:
  dgap: -speed*dt
  dspeed: thrust*dt + 0.02*noise*dW

observations:
  lookout: normal(gap, 1 + gap^2/100)   # good to 2 m at 10 m, and to 26 m at 50 m

cost:
  running: (gap/50)^2 + crash*min(gap, 0)^2 + (thrust/power)^2/20
