"""Dubins in do-mpc, with IPOPT warm-started from the step before."""

import warnings
from typing import Any

import casadi
import numpy as np

from benchmarks.peers.dubins import DT, SPEED, START, STEPS, X_REF, Y_REF, K, Q, R

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features
    import do_mpc


class DoMpcPlanner:
    """Its horizon cannot shrink, so time-varying weights switch off the steps past the end."""

    def __init__(self) -> None:
        model = do_mpc.model.Model("discrete", "SX")
        x, y, theta = (model.set_variable("_x", name) for name in ("x", "y", "theta"))
        u, reference = model.set_variable("_u", "u"), model.set_variable("_tvp", "reference", 3)
        model.set_rhs("x", x + SPEED * DT * casadi.sin(theta))
        model.set_rhs("y", y + SPEED * DT * casadi.cos(theta))
        model.set_rhs("theta", theta + DT * u)
        model.setup()
        miss = reference[2] * ((x - reference[0]) ** 2 + (y - reference[1]) ** 2)
        self.mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=STEPS, t_step=DT, store_full_solution=False, store_lagr_multiplier=False
        )
        mpc.settings.supress_ipopt_output()
        mpc.settings.nlpsol_opts |= {"ipopt.tol": 1e-4, "ipopt.warm_start_init_point": "yes"}
        mpc.set_objective(lterm=miss + K * DT * u**2 / 2, mterm=miss)
        mpc.set_rterm(u=0.0)
        self.step, self.references = 0, [self._reference(n) for n in range(STEPS)]
        mpc.set_tvp_fun(lambda _: self.references[self.step])
        mpc.setup()

    def _reference(self, n: int) -> Any:
        rows = np.zeros((STEPS + 1, 3))
        weights = np.append(np.full(STEPS - n, R * DT / 2), Q)
        rows[: STEPS + 1 - n] = np.column_stack([X_REF[n:], Y_REF[n:], weights])
        template = self.mpc.get_tvp_template()
        template.master = casadi.DM(rows.ravel())
        return template

    def control(self, n: int, state: Any) -> float:
        self.step = n
        if n == 0:
            self.mpc.reset_history()
            self.mpc.x0, self.mpc.u0 = START, np.zeros(1)
            self.mpc.set_initial_guess()
        return float(self.mpc.make_step(state)[0, 0])
