# A chain of length 4 between two posts, with the least potential energy. Here t is the distance across.
# At the first guess, a level chain, the length has no gradient.
time: {horizon: 1, steps: 100, integrator: rk4}
states: {height: 1, length: 0}
controls: {slope: }
dynamics:
  dheight: slope*dt
  dlength: sqrt(1 + slope^2)*dt
constraints:
  post: {final: height == 3}
  whole: {final: length == 4}
cost: {running: height*sqrt(1 + slope^2)}
