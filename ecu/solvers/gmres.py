"""GMRES without a matrix, in a fixed workspace.

The caller makes the products: after `start`, it puts A times row `k` of the basis into row
`k + 1` and calls `extend`, until the residual is small enough, and then calls `solution`.
"""

import math

import numpy as np

from hil.core.kernels import Floats, helper

# Rows of the workspace, after those of the triangular factor.
_COSINE, _SINE, _RESIDUAL = -3, -2, -1


def workspace(unknowns: int, iterations: int) -> tuple[Floats, Floats]:
    """The Krylov basis and the small least-squares problem."""
    return np.zeros((iterations + 1, unknowns)), np.zeros((iterations + 3, iterations + 1))


@helper
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@helper
def _normalise(vector: Floats) -> float:
    """Scale to length 1, unless it is zero. Returns the length that it had."""
    length = math.sqrt(_dot(vector, vector))
    if length > 0:
        scale = 1 / length
        for index in range(len(vector)):
            vector[index] *= scale
    return length


@helper
def start(basis: Floats, small: Floats) -> float:
    """Begin from zero, with the right-hand side in row 0 of the basis. Returns its norm."""
    small[_RESIDUAL, 0] = norm = _normalise(basis[0])
    return norm


@helper
def extend(basis: Floats, small: Floats, column: int) -> float:
    """Take in the product in row `column + 1`. Returns the norm of the residual."""
    new = basis[column + 1]
    for row in range(column + 1):
        small[row, column] = overlap = _dot(new, basis[row])
        for index in range(len(new)):
            new[index] -= overlap * basis[row, index]
    below = _normalise(new)

    for row in range(column):
        cosine, sine = small[_COSINE, row], small[_SINE, row]
        upper, lower = small[row, column], small[row + 1, column]
        small[row, column] = cosine * upper + sine * lower
        small[row + 1, column] = cosine * lower - sine * upper
    diagonal = math.sqrt(small[column, column] ** 2 + below**2)
    cosine, sine = (small[column, column] / diagonal, below / diagonal) if diagonal else (1.0, 0.0)
    small[_COSINE, column], small[_SINE, column], small[column, column] = cosine, sine, diagonal
    small[_RESIDUAL, column + 1] = -sine * small[_RESIDUAL, column]
    small[_RESIDUAL, column] *= cosine
    return abs(float(small[_RESIDUAL, column + 1]))


@helper
def solution(basis: Floats, small: Floats, columns: int, out: Floats) -> None:
    """The best combination of the first `columns` rows of the basis."""
    weights = small[_RESIDUAL]
    for index in range(len(out)):
        out[index] = 0.0
    for row in range(columns - 1, -1, -1):
        for later in range(row + 1, columns):
            weights[row] -= small[row, later] * weights[later]
        weights[row] = weights[row] / small[row, row] if small[row, row] else 0.0
        for index in range(len(out)):
            out[index] += weights[row] * basis[row, index]
