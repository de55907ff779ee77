"""Small symmetric matrices, in the top left corners of their arrays."""

import math

from pfsgd_runtime.native import Floats, jit

_LEAST_PIVOT = 1e-12  # of its diagonal entry; below this, a variable depends on those before it
_JACOBI_SWEEPS = 8  # the method converges quadratically, and three digits are enough here


@jit
def whiten(matrix: Floats, size: int, out: Floats) -> None:
    """Set `out` to the inverse of Cholesky's factor, so that out matrix out^T = I.

    Only the lower triangle is read. A variable with no positive pivot gets a row of zeros, so
    out^T out is the inverse over the other variables.
    """
    for j in range(size):
        pivot = matrix[j, j]
        for k in range(size):
            out[j, k] = 1.0 if k == j else 0.0
        for earlier in range(j):
            entry = 0.0
            for k in range(earlier + 1):
                entry += out[earlier, k] * matrix[j, k]
            pivot -= entry * entry
            for k in range(earlier + 1):
                out[j, k] -= entry * out[earlier, k]
        counts = _LEAST_PIVOT * abs(matrix[j, j]) < pivot < math.inf
        factor = 1.0 / math.sqrt(pivot) if counts else 0.0
        for k in range(j + 1):
            out[j, k] = factor * out[j, k] if counts else 0.0


@jit
def _rotate(matrix: Floats, vectors: Floats, size: int, p: int, q: int) -> None:
    """Jacobi's rotation that clears entry (p, q)."""
    ratio = (matrix[q, q] - matrix[p, p]) / (2.0 * matrix[p, q])
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    for k in range(size):
        a, b = matrix[p, k], matrix[q, k]
        matrix[p, k], matrix[q, k] = cosine * a - sine * b, sine * a + cosine * b
        a, b = vectors[p, k], vectors[q, k]
        vectors[p, k], vectors[q, k] = cosine * a - sine * b, sine * a + cosine * b
    for k in range(size):
        a, b = matrix[k, p], matrix[k, q]
        matrix[k, p], matrix[k, q] = cosine * a - sine * b, sine * a + cosine * b


@jit
def make_convex(matrix: Floats, size: int, units: Floats, vectors: Floats) -> None:
    """Reverse each negative eigenvalue, with the variables measured in `units`.

    `vectors` is scratch, with one row more than the matrix.
    """
    for p in range(size):
        for q in range(size):
            matrix[p, q] *= units[p] * units[q]
            vectors[p, q] = 1.0 if p == q else 0.0
    for _ in range(_JACOBI_SWEEPS):
        for p in range(size):
            for q in range(p):
                if matrix[p, q] ** 2 > _LEAST_PIVOT * abs(matrix[p, p] * matrix[q, q]):
                    _rotate(matrix, vectors, size, p, q)
    for k in range(size):
        vectors[size, k] = abs(matrix[k, k])
    for p in range(size):
        for q in range(size):
            entry = 0.0
            for k in range(size):
                entry += vectors[k, p] * vectors[size, k] * vectors[k, q]
            matrix[p, q] = entry / (units[p] * units[q])
