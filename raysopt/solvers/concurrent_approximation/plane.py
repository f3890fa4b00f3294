"""The plane that concurrent approximation fits to its observations: equations (19), (22)-(26)."""

from typing import NamedTuple

import numpy as np

from raysopt.model.jit import inlined
from raysopt.model.solving.buffers import copy

#: Rounds of reweighting per L1 fit. Each fit goes on from the last, one observation away.
L1_ROUNDS = 5


class Plane(NamedTuple):
    """F(y) = centre[n] + d (y - centre[:n]), fitted to observations zeta at points y."""

    recursive: bool
    l1: bool
    seen: np.ndarray  # observations so far
    weight: np.ndarray  # the sum of their weights, which is 1 if beta_1 is
    rows: np.ndarray  # the latest (y, zeta), as a ring
    alpha: np.ndarray  # their weights
    centre: np.ndarray  # the weighted mean row: chi^s + x^s and zeta^s in (26)
    d: np.ndarray
    q: np.ndarray  # Q^s, the inverse of the points' covariance
    work: np.ndarray


def new_plane(n: int, window: int, l1: bool) -> Plane:
    """Without a window, the fit is recursive from observation 2n on."""
    size = window or 2 * n
    return Plane(
        recursive=not window,
        l1=l1,
        seen=np.zeros(1, np.int64),
        weight=np.zeros(1),
        rows=np.zeros((size, n + 1)),
        alpha=np.zeros(size),
        centre=np.zeros(n + 1),
        d=np.zeros(n),
        q=np.zeros((n, n)),
        work=np.zeros(max(size, n)),
    )


@inlined
def learn(plane: Plane, y: np.ndarray, zeta: float, beta: float) -> None:
    """Add an observation with the weight `beta`, and shrink the older ones (25)."""
    size, at = len(plane.alpha), plane.seen[0]
    plane.seen[0] += 1
    plane.weight[0] += beta * (1 - plane.weight[0])
    if plane.recursive and at >= size:
        _recurse(plane, y, zeta, beta / plane.weight[0])
        return
    for i in range(size):
        plane.alpha[i] *= 1 - beta
    plane.alpha[at % size] = beta
    copy(y, plane.rows[at % size])
    plane.rows[at % size, len(y)] = zeta
    if plane.recursive and at == size - 1:
        _least_squares(plane, plane.alpha)  # (26) cannot start from beta_1 = 1, where Q is infinite


@inlined
def refit(plane: Plane) -> None:
    """Bring a windowed fit up to date. A recursive one always is."""
    if plane.recursive:
        return
    if not plane.l1 or not plane.q[0, 0]:
        _least_squares(plane, plane.alpha)
    rows, n, weights = plane.rows, len(plane.d), plane.work
    for _ in range(L1_ROUNDS if plane.l1 else 0):
        # |w| = w^2 / |w|: iteratively reweighted least squares.
        typical = 0.0
        for i in range(len(rows)):
            residual = rows[i, n] - plane.centre[n]
            for j in range(n):
                residual -= plane.d[j] * (rows[i, j] - plane.centre[j])
            weights[i] = abs(residual)
            typical += plane.alpha[i] * abs(residual)
        if typical == 0:
            return
        for i in range(len(rows)):
            weights[i] = plane.alpha[i] / max(weights[i] / typical, 1e-4)
        _least_squares(plane, weights)


@inlined
def _recurse(plane: Plane, y: np.ndarray, zeta: float, beta: float) -> None:
    """(26), in which delta_sx comes to the mean point less the new one."""
    n, centre, d, q, q_delta = len(y), plane.centre, plane.d, plane.q, plane.work
    denominator, error, largest = 1.0, centre[n] - zeta, 0.0
    for i in range(n):
        q_delta[i] = 0.0
        for j in range(n):
            q_delta[i] += q[i, j] * (centre[j] - y[j])
        denominator += beta * (centre[i] - y[i]) * q_delta[i]
        error -= d[i] * (centre[i] - y[i])
        largest = max(largest, q[i, i])
    # Along a direction that no probe can take, Q would grow until it overflowed.
    growth = 1 / (1 - beta) if largest < 1e18 else 1.0
    for i in range(n):
        d[i] += beta * error * q_delta[i] / denominator
        for j in range(n):
            q[i, j] = growth * (q[i, j] - q_delta[i] * q_delta[j] * (beta / denominator))
        centre[i] += beta * (y[i] - centre[i])
    centre[n] += beta * (zeta - centre[n])


@inlined
def _least_squares(plane: Plane, weights: np.ndarray) -> None:
    """(23), directly."""
    rows, centre, d, q, n = plane.rows, plane.centre, plane.d, plane.q, len(plane.d)
    total = 0.0
    for r in range(len(rows)):
        total += weights[r]
    for j in range(n + 1):
        mean = 0.0
        for r in range(len(rows)):
            mean += weights[r] * rows[r, j]
        centre[j] = mean / total
    spread = 1e-20
    for i in range(n):
        for j in range(i, n + 1):
            moment = 0.0
            for r in range(len(rows)):
                moment += weights[r] * (rows[r, i] - centre[i]) * (rows[r, j] - centre[j])
            if j < n:
                q[i, j] = q[j, i] = moment / total
            else:
                d[i] = moment / total  # u^s
        spread += q[i, i]
    # Failures or a boundary can leave the points in a line, hence the floor.
    _sweep(q, d, 1e-12 * spread)


@inlined
def _sweep(a: np.ndarray, b: np.ndarray, floor: float) -> None:
    """Overwrite a covariance matrix `a` with its inverse, and `b` with that inverse times `b`.

    Unlike LAPACK's, this inverse is exactly symmetric, without which (26) would drift.
    """
    n = len(b)
    for k in range(n):
        pivot = max(a[k, k], floor)
        for i in range(n):
            if i != k:
                b[i] -= a[i, k] * b[k] / pivot
                for j in range(n):
                    if j != k:
                        a[i, j] -= a[i, k] * a[j, k] / pivot
        for i in range(n):
            a[i, k] = a[k, i] = a[i, k] / pivot
        a[k, k], b[k] = -1 / pivot, b[k] / pivot
    for i in range(n):
        for j in range(n):
            a[i, j] = -a[i, j]
