# Operations research: production for a seasonal demand over 52 weeks. Holding, backlog and
# overtime are each charged linearly, so the optimum lies on kinks.
time: {horizon: 52, steps: 52}
parameters: {noise: 1}
states:
  stock: normal(100, 30*noise)
controls:
  production: {min: 0, max: 160}
noises: [W]
definitions:
  demand: interp(t, [0, 15, 30, 40, 52], [60, 80, 180, 90, 60])
dynamics:
  stock_next: stock + (production - demand)*dt + 15*noise*dW
cost:
  running: 0.5*max(stock, 0) + 4*max(-stock, 0) + 2*production + 3*max(production - 110, 0)
  terminal: 5*abs(stock - 100)
