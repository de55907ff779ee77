import json
import os
import subprocess
import sys

import numpy as np

GRADIENT = """
import numpy as np
from pfsgd_compile import compile_problem
from pfsgd_runtime import path_gradient
rng = np.random.default_rng(0)
dW = rng.normal(0, 0.1, (50, 3))
cost, gradient = path_gradient(compile_problem("dubins"), [0, 0, 1], rng.normal(size=50), dW)
print([cost, *gradient.ravel().tolist()])
"""


def test_a_cpu_without_avx_or_fma_agrees_and_uses_none_of_this_ones_cache(tmp_path):
    def run(**cpu):
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CPU")}
        environment |= {"PFSGD_CACHE_DIR": str(tmp_path), **cpu}
        printed = subprocess.check_output([sys.executable, "-c", GRADIENT], env=environment)
        return json.loads(printed), len(list((tmp_path / "machine-code").iterdir()))

    here, entries = run()
    there, both = run(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    np.testing.assert_allclose(there, here, rtol=1e-11, atol=1e-14)
    assert both == 2 * entries > 0
