"""Print the gallery's tables, or draw its figures."""

import argparse
import warnings
from collections.abc import Iterator

from benchmarks.gallery import figures, limits, loops, plans
from benchmarks.gallery.catalogue import GALLERY, TEXTBOOK
from pfsgd_runtime import PfsgdWarning

PARTS = ("plans", "loops", "limits", "figures", "optima")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gallery", description=__doc__)
    parser.add_argument(
        "part",
        nargs="?",
        choices=PARTS,
        help="by default, plans and loops; figures rewrites docs/figures/gallery/; "
        "optima solves the references again and rewrites optima.json",
    )
    parser.add_argument("--only", nargs="+", choices=GALLERY + TEXTBOOK, metavar="PROBLEM")
    parser.add_argument("--runs", type=int, help="paired closed loops (by default 6 to 1,000)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if (arguments.runs is not None and arguments.runs < 2) or arguments.seed < 0:
        parser.error("give --runs of 2 or more, and a --seed of 0 or more")
    return arguments


def _lines(part: str, options: argparse.Namespace) -> Iterator[str]:
    every = options.only or GALLERY + TEXTBOOK
    shipped = [name for name in every if name in GALLERY]
    match part:
        case "plans":
            return plans.table(every, options.seed)
        case "loops":
            return loops.table(shipped, options.runs, options.seed)
        case "limits":
            return limits.tables(options.runs or 6, options.seed)
        case "figures":
            return figures.draw(shipped, options.runs or loops.RUNS["ferry"], options.seed)
    return plans.solve_again(every)


def main() -> None:
    options = _arguments()
    warnings.simplefilter("ignore", PfsgdWarning)  # the tables say what did not converge
    for part in [options.part] if options.part else PARTS[:2]:
        for line in _lines(part, options):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
