description: A decision, a rate, an input and a chance constraint.
decisions: {aim: {min: 0, max: 2, initial: 1}}
time: {horizon: 1, steps: 6}
inputs: {wind: 0}
states: {x: "normal(0, 0.05)"}
controls: {u: {rate: 6, previous: 0}}
noises: [W]
dynamics: {dx: (u + wind)*dt + 0.1*dW}
observations: {y: "normal(x, 0.1)"}
constraints: {wall: x <= 0.7}
cost: {running: u^2/10 + (x - aim)^2, terminal: (aim - 1)^2}
