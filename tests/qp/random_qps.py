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


def _standard_form(rng, n, curved):
    """Sparse equalities and positive variables, as in planning, at a degenerate point."""
    m = int(rng.integers(n // 4, 3 * n // 4 + 1))
    sizes = 10 ** rng.uniform(-1, 1, (m, n)) if rng.random() < 0.5 else rng.integers(1, 4, (m, n))
    G = sizes * rng.choice([-1, 1], (m, n)) * (rng.random((m, n)) < 4 / n)
    x = 10 ** rng.uniform(-1, 3, n) * (rng.random(n) < 0.5)
    root = rng.integers(0, 4, (curved, n)) * (rng.random((curved, n)) < 3 / n)
    H = 10 ** rng.uniform(-2, 2) * root.T @ root
    equal = rng.random(m) < 0.6
    tight = equal | (rng.random(m) < 0.6)
    y = 10 ** rng.uniform(-1, 2, m) * np.where(equal, rng.choice([-1, 1], m), tight)
    y *= rng.random(m) < 0.8
    prices = 10 ** rng.uniform(-1, 2, n) * (x == 0) * (rng.random(n) < 0.8)
    w = G @ x + ~tight * 10 ** rng.uniform(-1, 2, m)
    return QP(H, prices - H @ x - G.T @ y, G, w, lower=np.where(equal, w, -np.inf), x_min=0), x


def _nearly_parallel(rng, n):
    """A thousand rows that fan out by a hair, or that are tangents to a smooth curve."""
    m, spread = 1000, 10 ** rng.uniform(-6, -1)
    x, axes = rng.standard_normal(n), rng.standard_normal((3, n))
    if rng.random() < 0.5:
        G = axes[0] + spread * rng.standard_normal((m, n))
        room = spread * rng.random(m) * (rng.random(m) < 0.99)
    else:
        angles = np.sqrt(spread) * np.linspace(-1, 1, m)
        angles -= rng.choice(angles)
        G = np.outer(np.cos(angles), axes[0]) + np.outer(np.sin(angles), axes[1])
        room = 1 - np.cos(angles)
    H = hessian(rng, n, rng.choice(["plain", "singular"]))
    y = (room == 0) * 10 ** rng.uniform(-1, 1, m)
    return QP(H, -H @ x - G.T @ y, G, G @ x + room, x_min=-10, x_max=10), x


def _many_equalities(rng, n):
    """A chain of states and inputs, each tied to the last, with a cost on only a few."""
    m = int(rng.integers(n // 2, n))
    G = np.eye(m, n) - np.eye(m, n, 1) * rng.uniform(0.8, 1.2)
    G += rng.standard_normal((m, n)) * (rng.random((m, n)) < 1 / n)
    G = np.vstack([G, G[:2].sum(axis=0)])
    x, side = rng.standard_normal(n), rng.choice([-1, 0, 0, 0, 0, 1], n)
    H = np.diag(10 ** rng.uniform(-2, 2, n) * (rng.random(n) < 0.4))
    f = -H @ x - G.T @ rng.standard_normal(m + 1) - side * rng.random(n)
    return QP(H, f, G, G @ x, lower=G @ x, x_min=x - 5 * (side >= 0), x_max=x + 5 * (side <= 0)), x


def _few_in_rows(rng, n):
    """A singular cost on boxed variables, most of which no row involves."""
    m = n // 2
    G = rng.integers(1, 4, (m, n)) * (rng.random((m, n)) < 9 / n) * (np.arange(n) < n // 3)
    root = (rng.random((n - 5, n)) < 3 / n) * np.sqrt(np.arange(1, n - 4))[:, None]
    x = np.where(rng.random(n) < 0.4, 0.1, rng.uniform(0.1, 2, n))
    f = 100 * rng.random(n) * (x == 0.1) - root.T @ root @ x - G.T @ rng.normal(0, 100, m)
    return QP(root.T @ root, f, G, G @ x, lower=G @ x, x_min=0.1, x_max=10), x


def _in_other_units(rng):
    """One of the sparse kinds, with each variable and row in a unit of its own."""
    qp, x = STRUCTURES[rng.choice(["standard_lp", "standard_qp", "many_equalities"])](rng)
    units, sizes = 10 ** rng.uniform(-3, 3, len(x)), 10 ** rng.uniform(-3, 3, len(qp.G))
    scaled = QP(
        qp.H / np.outer(units, units),
        qp.f / units,
        sizes[:, None] * qp.G / units,
        sizes * qp.w,
        lower=sizes * qp.lower,
        x_min=units * qp.x_min,
        x_max=units * qp.x_max,
    )
    return scaled, units * x


STRUCTURES = {
    "standard_lp": lambda rng: _standard_form(rng, int(rng.integers(8, 81)), 0),
    "standard_qp": lambda rng: _standard_form(rng, n := int(rng.integers(8, 81)), n // 2),
    "nearly_parallel": lambda rng: _nearly_parallel(rng, int(rng.integers(2, 21))),
    "many_equalities": lambda rng: _many_equalities(rng, int(rng.integers(8, 81))),
    "few_in_rows": lambda rng: _few_in_rows(rng, int(rng.integers(60, 101))),
    "other_units": _in_other_units,
}


def structured(kind, seed):
    """A QP with the structure that real ones have, and its optimum."""
    qp, x = STRUCTURES[kind](np.random.default_rng([list(STRUCTURES).index(kind), seed]))
    return qp, qp.objective(x)
