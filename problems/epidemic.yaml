# An SIR epidemic in people, days and dollars. The infection rate is a constant that the
# filter learns from the case counts. The figures are illustrative, not fitted to a disease.
name: epidemic
description: Keep an epidemic within hospital capacity, learning its infection rate from case counts.

time: {horizon: 180, steps: 60, integrator: rk4}   # days

parameters:
  noise: 1              # scales the randomness and the initial doubt; 0 turns both off
  N: 1e6                # people
  gamma: 1/7            # recoveries per day
  reported: 0.02        # share of infections that are counted
  capacity: 3e4         # infected people that hospitals can cope with
  sick_day: 200         # dollars for one person ill for one day
  overload: 2e7         # dollars a day at twice the capacity
  lockdown: 4e7         # dollars a day to stop all contact
  sigma: 0.1*noise

states:
  S: N - 500
  I: 500
  beta: lognormal(log(0.3), 0.2*noise)   # infections per day by one case

controls:
  distancing: {min: 0, max: 0.8}         # share of contacts avoided

noises: [W]

definitions:
  infections: beta*(1 - distancing)*S*I/N

dynamics:
  dS: -infections*dt - sigma*infections*dW
  dI: (infections - gamma*I)*dt + sigma*infections*dW
  dbeta: 0

observations:
  cases: poisson(reported*infections*dt)

cost:
  running: sick_day*I + overload*max(0, I/capacity - 1)^2 + lockdown*distancing^2
  terminal: sick_day*I/gamma             # those still ill at the end
