"""Small problems with exact answers, and those answers."""

import numpy as np

from pfsgd_compile import compile_problem

DT, STEPS = 0.2, 20
A, B = np.array([[1, DT], [4 * DT, 1]]), np.array([[0, 0.5 * DT], [DT, DT]])
Q, R, END = np.diag([3 * DT, DT]), np.diag([0.2 * DT, DT]), np.diag([2.0, 1.0])
START, DOUBT, NOISE, SENSOR = np.array([0.5, 0]), 0.01 * np.eye(2), np.diag([0, 0.16 * DT]), 0.05


def balance(**changes):
    """An unstable linear-quadratic-Gaussian plant with two controls, which sees only x."""
    problem = {
        "time": {"horizon": DT * STEPS, "steps": STEPS},
        "parameters": {"goal": 0},
        "states": {"x": "normal(0.5, 0.1)", "v": "normal(0, 0.1)"},
        "controls": {"u": None, "w": None},
        "noises": ["W"],
        "dynamics": {"dx": "(v + w/2)*dt", "dv": "(4*x + u + w)*dt + 0.4*dW"},
        "observations": {"y": f"normal(x, {SENSOR})"},
        "cost": {"running": "3*(x - goal)^2 + v^2 + 0.2*u^2 + w^2", "terminal": "2*x^2 + v^2"},
    }
    return compile_problem(problem | changes)


def riccati():
    """The gains K_0 ... K_{N-1}, and S_0 ... S_N."""
    gains, values = [], [END]
    for _ in range(STEPS):
        S = values[0]
        gains.insert(0, -np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A))
        values.insert(0, Q + A.T @ S @ (A + B @ gains[0]))
    return np.array(gains), values


def kalman(every=1):
    """The gains L_0 ... L_{N-1}, and the least cost."""
    values, P, gains = riccati()[1], DOUBT, []
    cost = START @ values[0] @ START
    for i, S in enumerate(values[1:], start=1):
        cost += np.trace(Q @ P)
        P = A @ P @ A.T + NOISE
        gains.append(P[0] / (P[0, 0] + SENSOR**2) * (i % every == 0))
        learnt = np.outer(gains[-1], P[0])
        cost, P = cost + np.trace(S @ learnt), P - learnt
    return np.array(gains), cost + np.trace(END @ P)


def scalar(dx, running, terminal="0", start="0", sensor="normal(x, 0.001)", steps=16, **changes):
    """One state x and one control u, over two units of time."""
    problem = {
        "time": {"horizon": 2, "steps": steps},
        "states": {"x": start},
        "controls": {"u": None},
        "noises": ["W", "V"] if "dV" in dx else ["W"],
        "dynamics": {"dx": dx},
        "observations": {"y": sensor},
        "cost": {"running": running, "terminal": terminal},
    }
    return compile_problem(problem | changes)
