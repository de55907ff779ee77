"""Plan problems with no settings, and print each cost beside the stored optimum.

python -m benchmarks.gallery.survey [PROBLEM or GROUP ...]

The groups are gallery, textbook, classics and constrained, without noise, and noisy, which is the
gallery and the textbook problems with their noise. NAME+noise is one of those. It needs no CasADi.
"""

import argparse
import time
import warnings
from collections.abc import Iterator, Sequence

from benchmarks.gallery import catalogue
from benchmarks.gallery.catalogue import CLASSICS, CONSTRAINED, GALLERY, TEXTBOOK
from benchmarks.gallery.tables import header, row
from pfsgd_runtime import ComputationError, Model, PfsgdWarning, plan

NOISY = tuple(f"{name}+noise" for name in GALLERY + TEXTBOOK)
GROUPS = {
    "gallery": GALLERY,
    "textbook": TEXTBOOK,
    "classics": CLASSICS,
    "constrained": CONSTRAINED,
    "noisy": NOISY,
}
REPEAT_BELOW = 10.0  # CPU seconds; in a longer plan, compiling is a small share


def with_optimum(name: str) -> tuple[Model, float]:
    stem = name.removesuffix("+noise")
    model = catalogue.model_of(stem)
    if name in NOISY:
        return model, catalogue.stored_optima()[stem]["noisy_cost"]
    if name in GALLERY + TEXTBOOK:
        return model.with_parameters(noise=0), catalogue.stored_optima()[name]["quiet_cost"]
    return model, catalogue.folder_optima("classics" if name in CLASSICS else "constrained")[name][
        "cost"
    ]


def _row(name: str, seed: int) -> str:
    model, best = with_optimum(name)
    for _ in range(2):  # the first call also compiles
        start = time.process_time()
        result = plan(model, seed=seed, threads=1)
        if (seconds := time.process_time() - start) > REPEAT_BELOW:
            break
    excess = f"{(result.cost - best) / abs(best):+.1e}"
    if result.cost_se:
        excess += f" ± {result.cost_se / abs(best):.0e}"
    status = getattr(result, "status", "converged" if result.converged else "not converged")
    warned = "; ".join(text[:40] for text in result.warnings)
    return row(name, f"{best:.7g}", f"{result.cost:.7g}", excess, status, f"{seconds:.3f}", warned)


def table(names: Sequence[str], seed: int) -> Iterator[str]:
    yield header("problem", "optimum", "cost", "relative excess", "status", "CPU s", "warnings")
    for name in names:
        try:
            yield _row(name, seed)
        except ComputationError as error:
            yield row(name, "", "", "", "failed", "", str(error).splitlines()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["gallery", "textbook", "classics"])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    names = [name for given in options.names for name in GROUPS.get(given, [given])]
    if unknown := set(names).difference(*GROUPS.values()):
        parser.error(f"no problem is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", PfsgdWarning)
    for line in table(names, options.seed):
        print(line, flush=True)


if __name__ == "__main__":
    main()
