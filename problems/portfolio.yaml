# Merton's investor, who does not know the stock's expected return and must infer it from prices.
# The share held multiplies the noise, so only the adjoint's diffusion term sees the risk.
name: portfolio
description: Split wealth between cash and a stock whose expected return is hidden.

time: {horizon: 10, steps: 40}   # years

parameters:
  noise: 1              # scales the randomness and the initial doubt; 0 turns both off
  rate: 0.02            # return on cash, per year
  usual: 0.07           # the stock's expected return in the long run
  reversion: 0.1        # per year
  volatility: 0.15*noise
  wander: 0.03*noise    # of the expected return
  aversion: 3           # relative risk aversion

states:
  log_wealth: 0
  log_price: 0
  mu: normal(usual, 0.06*noise)  # the expected return now

controls:
  share: {min: -1, max: 2, initial: 0}   # of wealth in the stock; above 1 is borrowed

noises: [W, B]

definitions:
  risk: share*volatility

dynamics:
  dlog_wealth: (rate + share*(mu - rate) - risk^2/2)*dt + risk*dW
  dlog_price: (mu - volatility^2/2)*dt + volatility*dW
  dmu: reversion*(usual - mu)*dt + wander*dB

observations:
  quote: normal(log_price, 0.02)

cost:
  terminal: exp((1 - aversion)*log_wealth)/(aversion - 1)   # minus the power utility of wealth
