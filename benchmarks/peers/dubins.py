"""The numbers of problems/dubins.yaml, for the peers that are written by hand."""

import numpy as np

STEPS, DT = 50, 0.02
SPEED, SIGMA, SENSOR_STD = np.pi / 2, 0.1, 0.1
R, Q, K = 20.0, 20.0, 1.0
START = np.array([0.0, 0.0, np.pi / 2])
DIFFUSION = np.array([SIGMA, SIGMA, SIGMA**2])
TIMES = DT * np.arange(STEPS + 1)
X_REF, Y_REF = np.sin(np.pi * TIMES / 2), 1 - np.cos(np.pi * TIMES / 2)
