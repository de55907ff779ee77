"""The figures of docs/gallery.md."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.gallery.catalogue import HERE, model_of
from benchmarks.gallery.limits import long_pendulum
from benchmarks.gallery.tables import measured
from pfsgd_runtime import simulate
from pfsgd_runtime.reports.plots import add_legend
from pfsgd_runtime.reports.style import COLOURS, INK, new_figure, tidy

FOLDER = HERE.parents[1] / "docs" / "figures" / "gallery"
SERIES = {
    "fishing": ["x", "y", "w"],
    "pendulum": ["theta", "omega", "torque"],
    "epidemic": ["I", "beta", "distancing"],
    "portfolio": ["log_wealth", "mu", "share"],
    "reactor": ["A", "B", "T", "T_jacket", "flow", "cooling"],
    "quadrotor": ["p", "v", "a", "F"],
    "ferry": ["gap", "speed", "thrust"],
}


def draw(names: Sequence[str], runs: int, seed: int) -> Iterator[str]:
    for name in names:
        yield f"wrote {_save(_one_run(name, seed), name)}"
    if "pendulum" in names:
        yield f"wrote {_save(_with_and_without_lookahead(seed), 'lookahead')}"
    if "ferry" in names:
        yield f"wrote {_save(_belief_against_mean(runs, seed), 'belief-against-mean')}"


def _one_run(name: str, seed: int) -> Figure:
    rows = 1 if len(SERIES[name]) == 3 else 2
    figure = new_figure(10, 0.7 + 2 * rows)
    axes = figure.subplots(rows, len(SERIES[name]) // rows)
    drawn = simulate(model_of(name), seed=seed).plot(axes, SERIES[name])
    for each in drawn:
        tidy(each)
    add_legend(figure, drawn)
    return figure


def _belief_against_mean(runs: int, seed: int) -> Figure:
    figure, model = new_figure(10, 3.4), model_of("ferry")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, feedback in zip(panels, ("mean", "belief"), strict=True):
        result = simulate(model, runs=runs, seed=seed, feedback=feedback, keep=runs)
        gaps = np.array([run.states[:, 0] for run in result.runs])
        hit = gaps.min(axis=1) < -1
        axes.plot(result.t, gaps[~hit].T, color=COLOURS[0], linewidth=0.7, alpha=0.4)
        axes.plot(result.t, gaps[hit].T, color=COLOURS[1], linewidth=0.7, alpha=0.6)
        axes.axhspan(-50, 0, color=INK, alpha=0.08, linewidth=0)
        axes.axhline(0, color=INK, linewidth=1)
        axes.text(59, -23, "past the quay", ha="right", color=INK)
        title = f"Planning from the {feedback}: cost {measured(result.costs)}"
        axes.set_title(f"{title}\n{hit.sum()} of {runs} runs overshoot by 1 m or more", loc="left")
        axes.set(xlabel="t (s)", xlim=(10, 60), ylim=(-25, 40))
        tidy(axes)
    panels[0].set_ylabel("true distance to the quay (m)")
    return figure


def _with_and_without_lookahead(seed: int) -> Figure:
    figure = new_figure(10, 2.7)
    axes = figure.add_subplot()
    for lookahead, text, colour in ((None, "whole horizon", 1), (15, "lookahead: 15", 0)):
        result = simulate(long_pendulum(lookahead), seed=seed)
        axes.plot(result.t, -np.cos(result.states[:, 0]), color=COLOURS[colour], label=text)
    axes.set(xlabel="t (s)", ylabel="height of the bob (m)", xlim=(0, 10))
    tidy(axes)
    add_legend(figure, [axes])
    return figure


def _save(figure: Figure, name: str) -> Path:
    """With a palette, which makes the file a third of the size."""
    image, path = io.BytesIO(), FOLDER / f"{name}.png"
    figure.savefig(image, dpi=100)
    FOLDER.mkdir(parents=True, exist_ok=True)
    small = Image.open(image).convert("RGB").quantize(96, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True)
    return path
