"""Print the gallery's tables, or draw its figures."""

import argparse
import warnings
from collections.abc import Iterator, Sequence

from benchmarks.gallery import figures, limits, loops, plans, policies
from benchmarks.gallery.catalogue import FEEDBACK, GALLERY, TEXTBOOK
from pfsgd_runtime import PfsgdWarning

PARTS = ("plans", "loops", "policies", "limits", "figures", "optima")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gallery", description=__doc__)
    parser.add_argument(
        "part",
        nargs="?",
        choices=PARTS,
        help="by default, plans, loops and policies; figures rewrites docs/figures/gallery/; "
        "optima solves the references again and rewrites optima.json",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices={*GALLERY, *TEXTBOOK, *FEEDBACK, *figures.DRAWN},
        metavar="PROBLEM",
    )
    parser.add_argument("--runs", type=int, help="paired closed loops (by default 6 to 1,000)")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if (arguments.runs is not None and arguments.runs < 2) or arguments.seed < 0:
        parser.error("give --runs of 2 or more, and a --seed of 0 or more")
    return arguments


def _lines(part: str, options: argparse.Namespace) -> Iterator[str]:
    def among(names: Sequence[str]) -> list[str]:
        return [name for name in names if not options.only or name in options.only]

    match part:
        case "plans":
            return plans.table(among(GALLERY + TEXTBOOK), options.seed)
        case "loops":
            return loops.table(among(GALLERY), options.runs, options.seed)
        case "policies":
            return policies.table(among(FEEDBACK), options.runs or policies.RUNS, options.seed)
        case "limits":
            return limits.tables(options.runs or 6, options.seed)
        case "figures":
            return figures.draw(
                among(figures.DRAWN), options.runs or loops.RUNS["ferry"], options.seed
            )
        case "optima":
            return plans.solve_again(among(GALLERY + TEXTBOOK))
    raise ValueError(f"no part is called {part}")


def main() -> None:
    options = _arguments()
    warnings.simplefilter("ignore", PfsgdWarning)  # the tables say what did not converge
    for part in [options.part] if options.part else PARTS[:3]:
        for line in _lines(part, options):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
