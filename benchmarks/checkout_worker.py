"""Do the jobs of parts/against.py, a line of JSON each, with whichever pfsgd is on the path.

It uses only the public interface of release 0.2.0.
"""

import json
import sys
import time
from typing import Any

import numpy as np

import pfsgd_runtime
from pfsgd_compile import compile_problem
from pfsgd_runtime import filter_log, plan, simulate


def prepare(job: dict[str, Any]) -> Any:
    """A function that does the job and returns its answer."""
    if "filter" in job:
        model, log = compile_problem(job["filter"]), {"y": np.array(job["y"])}
        return lambda: filter_log(model, log, particles=job["particles"], threads=1).log_likelihood
    if "plan" in job:
        model = compile_problem(job["plan"])
        return lambda: plan(model, threads=1).cost
    model, options = compile_problem(job["loop"]), {"particles": 1000, "threads": 1}
    if "policy" in job and hasattr(model.solver, "policy"):  # without it, every plan is open-loop
        options["policy"] = job["policy"]
    runs = range(job["runs"])
    return lambda: np.mean([simulate(model, first_run=run, **options).cost for run in runs])


def main() -> None:
    print(pfsgd_runtime.__file__, flush=True)
    prepared = {}
    for line in sys.stdin:
        job = json.loads(line)
        work = prepared[line] = prepared.get(line) or prepare(job)
        start = time.process_time()
        answer = work()
        print(json.dumps([(time.process_time() - start) / job.get("runs", 1), answer]), flush=True)


if __name__ == "__main__":
    main()
