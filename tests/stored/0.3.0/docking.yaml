description: Noise grows with the control, so a loop keeps its gains.
time: {horizon: 1, steps: 6}
states: {x: "normal(1, 0.3)"}
controls: [u]
noises: [W]
dynamics: {dx: u*dt + (0.1 + 0.6*u)*dW}
observations: {y: "normal(x, 0.1)"}
cost: {running: u^2/10, terminal: 5*x^2}
