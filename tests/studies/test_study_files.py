"""Reading a study file: what it means, and what is said of a mistake."""

import pytest

from pfsgd_compile import ProblemError, shipped_problems
from pfsgd_compile.studies.description import Replay
from pfsgd_compile.studies.reading import read_study
from pfsgd_compile.studies.runner import pieces_of

STUDIES = shipped_problems()["lq"].parent / "studies"


def test_settings_are_expressions_of_each_other_in_any_order(study_file):
    study = read_study(
        study_file("""
        problem: dubins
        set:
          solver.iterations: solver.particles^2
          solver.particles: 2*S
          Q: 2*R
          plant.v: S/10
        grid:
          feedback: [belief, none]
          S: [2, 2^3]
        """)
    )
    assert [p.coordinates for p in study.points] == [
        {"feedback": feedback, "S": size} for feedback in ("belief", "none") for size in (2, 8)
    ]
    loop = study.points[-1].loop
    assert (loop.model.solver.particles, loop.model.solver.iterations) == (16, 256)
    assert (loop.feedback, loop.plant, loop.model.parameters["Q"]) == ("none", {"v": 0.8}, 40)


def test_any_key_of_the_problem_can_be_an_axis(study_file):
    path = study_file("""
        problem: dubins
        grid:
          - controls.u.max: [1, pi]
          - states.x: ["normal(0, sigma)"]
            time.integrator: [rk4]
        """)
    first, second, third = (point.loop.model for point in read_study(path).points)
    assert (first.upper[0], second.upper[0]) == (1, pytest.approx(3.14159265))
    assert third._setup.initial[0] == ("normal", (0, 0.1))
    assert third._layout.integrator == "rk4"


def test_a_reference_changes_only_what_it_names(study_file):
    path = study_file("""
        problem: dubins
        set: {solver.method: paper, solver.particles: S, solver.iterations: S^2}
        grid: {S: [3]}
        references:
          more: {S: 5}
          automatic: {solver.method: sgd, solver.iterations: null}
          large: {replay: 100*S}
        """)
    more, automatic, large = read_study(path).points[0].references.values()
    assert (more.model.solver.method, more.model.solver.iterations) == ("paper", 25)
    assert (automatic.model.solver.particles, automatic.model.solver.iterations) == (3, None)
    assert large == Replay(300)


def test_the_command_line_stands_over_quick_and_quick_over_the_file(study_file):
    path = study_file("""
        problem: dubins
        runs: 50
        seed: 9223372036854775807
        set: {sigma: 0.3, K: 2}
        grid: {R: [1, 2, 3], Q: [4, 5]}
        quick: {runs: 4, grid: {R: [1, 2]}, set: {K: 3}}
        """)
    full, quick = read_study(path), read_study(path, quick=True)
    assert (full.runs, full.seed, len(full.points)) == (50, 2**63 - 1, 6)
    assert (quick.name, quick.runs, len(quick.points)) == ("study-quick", 4, 4)
    assert [quick.points[0].loop.model.parameters[name] for name in ("sigma", "K")] == [0.3, 3]
    changed = read_study(path, {"R": "7", "K": "R/2"}, runs=2, seed=1, quick=True)
    assert (changed.runs, changed.seed) == (2, 1)
    assert [p.settings for p in changed.points] == [{"R": 7, "Q": q, "K": 3.5} for q in (4, 5)]


def keys(path, **changes):
    return {piece.key for piece in pieces_of(read_study(path, **changes))}


def test_a_piece_is_named_by_all_that_decides_its_numbers_and_nothing_else(study_file):
    text = shipped_problems()["dubins"].read_text()
    study_file(text, "car.yaml")
    path = study_file("problem: car.yaml")
    original = keys(path)
    for setting in (
        *("sigma=0.2", "time.steps=7", "feedback=mean", "plant.v=1", "solver.method=paper"),
        *("solver.particles=9", "solver.iterations=9", "solver.batch=9", "solver.step_size=9"),
    ):
        assert not original & keys(path, settings=dict([setting.split("=")])), setting
    assert not original & keys(path, seed=1)
    assert original < keys(path, runs=17)
    study_file(text.replace("name: dubins", "# A comment\nname:   car"), "car.yaml")
    assert keys(path) == original
    study_file(text.replace("Q*miss", "Q*miss/2"), "car.yaml")
    assert not original & keys(path)


MISTAKES = [
    ("gird: {R: [1]}", "2:1", "did you mean `grid`"),
    ("version: 2", "2:10", "version 1 only"),
    ("runs: 0", "2:7", "1 or more"),
    ("runs: 10^9", "2:7", "above the limit"),
    ("grid: {sigmaa: [1]}", "2:8", "did you mean `sigma`"),
    ("grid: {solver.particle: [1]}", "2:26", "particles"),
    ("grid: {solver.particles: [4, 0.5]}", "2:30", "whole number"),
    ("grid: {solver.method: [papr]}", "2:24", "did you mean 'paper'"),
    ("grid: {feedback: [yes]}", "2:19", "unknown feedback"),
    ("grid: {plant.w: [1]}", "2:18", "unknown parameter"),
    ("grid: {R: []}", "2:8", "no values"),
    ("grid: {R: [1, 1.0]}", "2:15", "twice"),
    ("grid: {R: [1]}\nset: {R: 2}", "2:8", "both `set` and `grid`"),
    ("set: {a: b, b: a}", "2:", "rests on itself"),
    ("set: {solver.particles: Z^2}", "2:25", "unknown name `Z`"),
    ("set: {R: 9^9^9}", "2:10", "not a finite number"),
    ("grid: {a: &a [1,2,3,4,5,6,7,8,9,10], R: *a, Q: *a, K: *a, v: *a}", "2:8", "100,000 points"),
    ("metrics: {m: estimate.z}", "2:14", "unknown name `estimate.z`"),
    ("metrics: {m: __import__(x)}", "2:14", "unknown function"),
    ("metrics: {m: [x, y]}", "2:14", "one number"),
    ("metrics: {m: {rsm: x}}", "2:15", "did you mean `rms`"),
    ("metrics: {m: {rms: x, max: x}}", "2:14", "one reduction"),
    ("metrics: {R: x}\ngrid: {R: [1]}", "2:11", "also a setting"),
    ("definitions: {miss: x}", "2:15", "already has `miss`"),
    ("references: {run: {feedback: none}}", "2:14", "rename"),
    ("references: {a: {time.steps: 9}}", "2:18", "same times"),
    ("references: {a: {replay: 9, R: 1}}", "2:18", "no other setting"),
    ("references: {a: {replay: 9}}\nmetrics: {m: a.x}", "3:14", "unknown name `a.x`"),
    ("figures: {../f: {series: {a: x}}}", "2:11", "cannot name"),
    ("figures: {f: {x: R}}", "2:15", "no grid"),
    ("figures: {f: {x: Q}}\ngrid: {R: [1]}", "2:18", "not a setting that varies"),
    ("figures: {f: {x: R, y: cots}}\ngrid: {R: [1]}", "2:24", "did you mean `cost`"),
    ("figures: {f: {plane: {a: x}}}", "2:26", "give a point"),
    ("figures: {f: {series: {a: x, b: [x, y]}}}", "2:33", "each panel"),
]


@pytest.mark.parametrize(("text", "position", "advice"), MISTAKES)
def test_a_mistake_has_a_position_and_a_fix(study_file, text, position, advice):
    with pytest.raises(ProblemError) as caught:
        read_study(study_file(f"problem: dubins\n{text}\n"))
    assert f"study.yaml:{position}" in str(caught.value)
    assert advice in str(caught.value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "names no problem"),
        ("problem: nowhere.yaml", "no problem `nowhere.yaml`"),
        ("- problem: dubins", "must be a mapping"),
        ("states: {x: 0}\ndynamics: {dx: dt}", "problem file, not a study"),
    ],
)
def test_what_is_not_a_study_is_refused(study_file, text, advice):
    with pytest.raises(ProblemError, match=advice):
        read_study(study_file(text))


def test_independent_mistakes_are_shown_once_each(study_file):
    path = study_file("problem: dubins\nruns: x\ngrid: {R: [1, 2]}\nmetrics: {a: p, b: q}")
    with pytest.raises(ProblemError) as caught:
        read_study(path)
    assert [d.span.line for d in caught.value.diagnostics] == [2, 4, 4]


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_shipped_study_has_a_smaller_quick_version(path):
    full, quick = (read_study(path, quick=quick) for quick in (False, True))
    assert full.runs == 50
    assert 3 * sum(p.work for p in pieces_of(quick)) < sum(p.work for p in pieces_of(full))


def test_lines_against_a_metric_follow_the_first_grids_last_axis():
    [figure] = read_study(STUDIES / "lq-methods.yaml").figures
    assert (figure.x, figure.along) == ("path_steps", "solver.iterations")
