"""Seeded QPs of awkward kinds. Each is built around a point that meets the optimality conditions,
so its optimum is known in float64 without any solver."""

import numpy as np

from rpmpc.qp import QP

KINDS = (
    "plain",
    "ill_conditioned",
    "degenerate",
    "equalities",
    "zero_rows",
    "singular",
    "linear",
    "nearly_linear",
    "badly_scaled",
    "sparse",
)


def hessian(rng, n, kind):
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0]
    decades = rng.uniform(4, 6.5) if kind == "ill_conditioned" else rng.uniform(0, 3)
    curvatures = np.logspace(0, -decades, n) * 10 ** rng.uniform(-1, 2)
    if kind == "singular":
        curvatures[rng.permutation(n)[: rng.integers(1, n + 1)]] = 0
    if kind == "sparse":
        return np.diag(rng.permutation(curvatures) * (rng.random(n) < 0.7))
    return {"linear": 0, "nearly_linear": 1e-7}.get(kind, 1) * (axes * curvatures) @ axes.T


def solvable(kind, seed, n=None, m=None):
    """A QP and its optimum."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n = n or int(rng.integers(1, 31))
    m = int(rng.integers(0, 3 * n + 1)) if m is None else m
    H, x, G = hessian(rng, n, kind), rng.standard_normal(n), rng.standard_normal((m, n))
    if kind == "sparse":
        G = np.round(2 * G) * (rng.random((m, n)) < 3 / n)
        x = np.round(x) * (rng.random() < 0.9)
    if kind in ("degenerate", "equalities") and m > 3:
        G[1], G[2] = -2 * G[0], G[0] + G[3]
    if kind == "zero_rows":
        G[rng.random(m) < 0.3] = 0
    rows = np.vstack([G, np.eye(n)])

    order = np.arange(m + n) if kind == "equalities" else rng.permutation(m + n)
    forced = order[: rng.integers(0, n + 1)]
    touching = order[
        : len(forced) + (rng.integers(0, 2 * n) if kind in ("degenerate", "sparse") else 0)
    ]
    sides = rng.choice([-1, 1], m + n)
    y = np.zeros(m + n)
    y[forced] = sides[forced] * 10 ** rng.uniform(-2, 0.5, len(forced))
    room = np.where(rng.random((2, m + n)) < 0.4, np.inf, 10 ** rng.uniform(-2, 1, (2, m + n)))
    room[(sides[touching] + 1) // 2, touching] = 0
    if kind in ("equalities", "degenerate", "singular", "sparse"):
        room[:, touching[rng.random(len(touching)) < (0.7 if kind == "equalities" else 0.2)]] = 0
    lower, upper = rows @ x - room[0], rows @ x + room[1]
    f = -H @ x - rows.T @ y

    spread = 4 if kind == "badly_scaled" else 0
    units, sizes = 10 ** rng.uniform(-spread, spread, n), 10 ** rng.uniform(-spread, spread, m)
    worth = 10 ** rng.uniform(-spread, spread)
    qp = QP(
        worth * H / np.outer(units, units),
        worth * f / units,
        sizes[:, None] * G / units,
        sizes * upper[:m],
        lower=sizes * lower[:m],
        x_min=units * lower[m:],
        x_max=units * upper[m:],
        constant=rng.standard_normal(),
    )
    return qp, qp.objective(units * x)


def infeasible(kind, seed, n=None, m=None):
    """A solvable QP, and one more row that contradicts a combination of a few new ones."""
    qp, _ = solvable(kind, seed, n, m)
    rng = np.random.default_rng(seed)
    n = len(qp.f)
    count = int(rng.integers(1, n + 1))
    sizes = np.abs(qp.G).max(axis=0) if kind == "badly_scaled" and len(qp.G) else np.ones(n)
    rows, limits = rng.standard_normal((count, n)) * sizes, rng.standard_normal(count) * sizes.max()
    shares = rng.uniform(0.2, 1, count)
    gap = 10 ** rng.uniform(-2, 0) * (shares @ np.abs(limits))
    return QP(
        qp.H,
        qp.f,
        np.vstack([qp.G, rows, -shares @ rows]),
        np.concatenate([qp.w, limits, [-shares @ limits - gap]]),
        lower=np.append(qp.lower, np.full(count + 1, -np.inf)),
        x_min=qp.x_min,
        x_max=qp.x_max,
    )


def unbounded(seed):
    """A feasible QP whose cost falls along a direction that no limit blocks."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 21))
    ray = rng.standard_normal(n) * (np.arange(n) < rng.integers(1, n + 1))
    ray /= np.linalg.norm(ray)
    across = np.eye(n) - np.outer(ray, ray)
    root = rng.standard_normal((rng.integers(0, n), n)) @ across
    G = rng.standard_normal((rng.integers(0, 2 * n), n))
    G *= -np.sign(G @ ray)[:, None]
    parallel = rng.random(len(G)) < 0.3
    G[parallel] = G[parallel] @ across
    w = G @ rng.standard_normal(n) + rng.random(len(G))
    f = across @ rng.standard_normal(n) - 10 ** rng.uniform(-1, 0) * ray
    return QP(root.T @ root, f, G, w, lower=np.where(parallel, w - 1, -np.inf))
