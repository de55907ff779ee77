# No symmetry to hide a transposed index: the drift and the diffusion both depend on time, state and
# control, and there are more noises than states.
time: {horizon: 0.8, steps: 7}
parameters: {a: 0.7, B: [[1, -0.4], [0.3, 2]]}
states: {x: "normal(0.3, 0.1)", y: -0.6}
controls: {u: , w: {min: -2, max: 2}}
noises: [W1, W2, W3]
definitions:
  mix: sin(x*y + t) + a*u
  damping: exp(-x^2)/(2 + cos(y))
dynamics:
  dx: (mix*y - B[0, 1]*w^2 + t*x)*dt + 0.3*mix*dW1 + (0.2 + t)*u*y*dW3
  dy: (B[1, 0]*x*u - damping*w + cos(3*t))*dt + 0.4*x*w*dW2 + damping*dW1 - 0.1*t*dW3
observations:
  range: student_t(4, sqrt(1 + x^2) - u, 0.2 + y^2)
  count: poisson(exp(x - y)*dt)
cost:
  running: (x - t)^2*(1 + w^2) + mix^2 + tanh(y*u)
  terminal: x^3*y + t*exp(y)
