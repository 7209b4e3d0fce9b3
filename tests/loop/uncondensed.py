"""A second opinion on the reference: states stay as unknowns, and other solvers do the work."""

import numpy as np
from scipy.optimize import linprog


class Uncondensed:
    """Each expression is a matrix over (x[0..N], u[0..N-1], one slack a limit and stage, 1)."""

    def __init__(self, p, state, previous, reference, disturbance=()):
        (nx, nu), N = p.B.shape, p.horizon
        sizes = [nx] * (N + 1) + [nu] * N + [len(p.limits) * (N + 1) + len(p.terminal_limits)]
        *parts, slacks, one = np.split(np.eye(sum(sizes) + 1), np.cumsum(sizes))
        x, u, slacks = parts[: N + 1], [*parts[N + 1 :], parts[-1]], iter(slacks)

        def const(vector):
            return np.outer(vector, one)

        w, later = const(state[nx:]), np.reshape(disturbance, (p.d_preview + 1, len(p.d_op)))
        previews = list(enumerate(p.d_previews or [0] * len(p.d_op)))
        d = [const([later[min(k, n), i] for i, n in previews] - p.d_op) for k in range(N + 1)]
        r, s = np.split(np.ravel(reference), [(p.preview + 1) * len(p.C)])
        r = [const(row - p.y_op) for row in np.reshape(r, (-1, len(p.C)))]
        s = [const(row - p.u_op[list(p.tracked)]) for row in np.split(s, p.preview + 1)]
        r, s, chosen = r + [r[-1]] * N, s + [s[-1]] * N, np.eye(nu)[:, list(p.tracked)]
        y = [p.C @ x[k] + p.D @ u[k] + p.F @ d[k] + p.Cw @ w for k in range(N + 1)]
        errors, offset = np.subtract(y, r[: N + 1]), 0 if p.offset is None else const(p.offset)
        zero, negative = [x[0] - const(state[:nx] - p.x_op)], []
        squares, self.violation = [(errors[N], p.Q)], 0 * one[0]
        of_y, of_u = p.linear_weights
        linear = of_y @ sum(y[: N + (not p.terminal)]) + of_u @ sum(u[:N])
        if p.terminal:
            last = np.vstack([x[N], u[N]])
            target = p.terminal.target @ np.vstack([r[N], d[N], w, s[N], one[: int(p.affine)]])
            squares = [(last - target, p.terminal.weight)]
            linear += 0 if p.terminal.slope is None else p.terminal.slope @ last

        def within(rows, lower, upper, slack=0):
            for row, low, high in zip(rows, lower, upper, strict=True):
                negative.extend([row - high * one[0] - slack] if high < np.inf else [])
                negative.extend([low * one[0] - row - slack] if low > -np.inf else [])

        for k in range(N):
            move = u[k] - (u[k - 1] if k else const(previous - p.u_op))
            zero.append(p.A @ x[k] + p.B @ u[k] + p.E @ d[k] + p.Bw @ w + offset - x[k + 1])
            squares += [(errors[k], p.Q), (move, p.R), (u[k] - chosen @ s[k], p.W)]
            if k in p.moves:
                gap = (k == 0) * (np.clip(previous, p.u_min, p.u_max) - previous)
                free = (p.min_move <= gap) & (gap <= p.max_move)  # else the range wins
                zero.append((move - const(gap))[~free])
                within(u[k][free], (p.u_min - p.u_op)[free], (p.u_max - p.u_op)[free])
                within(move[free], p.min_move[free], p.max_move[free])
            else:
                zero.append(move)
        for limit in p.limits + p.terminal_limits:
            markov = [limit.u] + [limit.x @ np.linalg.matrix_power(p.A, k) @ p.B for k in range(N)]
            for k in range(N + 1) if limit in p.limits else [N]:
                slack = next(slacks)
                if not np.any(markov[: k + 1]):
                    zero.append(slack)
                    continue
                value = limit.x @ x[k] + limit.u @ u[k] + limit.d @ d[k] + limit.w @ w
                within([value + limit.offset * one[0]], [limit.lower], [limit.upper], slack)
                if limit.soft_weight:
                    squares.append((slack[None], np.array([[limit.soft_weight]])))
                else:
                    negative.append(-slack)
                    self.violation = self.violation + slack / limit.scale
        self.cost = sum(rows.T @ weight @ rows for rows, weight in squares)
        self.cost += (np.outer(linear, one) + np.outer(one, linear)) / 2
        self.zero, self.negative = np.vstack(zero), np.vstack(negative)
        self.inputs, self.outputs = np.add(u, const(p.u_op)), np.add(y, const(p.y_op))

    def least_violation(self):
        G, A = self.negative, self.zero
        limits = G[:, :-1], -G[:, -1], A[:, :-1], -A[:, -1]
        return linprog(self.violation[:-1], *limits, bounds=(None, None)).fun

    def input(self, penalty=1e7):
        return self.inputs[0] @ self.solution(penalty)

    def solution(self, penalty=1e7):
        """By a path-following method. A large enough price on violation is an exact penalty."""
        H, f = self.cost[:-1, :-1], self.cost[:-1, -1] + penalty * self.violation[:-1]
        (G, g), (A, a) = ((m[:, :-1], m[:, -1]) for m in (self.negative, self.zero))
        z, y = np.zeros(len(f)), np.zeros(len(a))
        s, dual = np.full(len(g), 10.0), np.full(len(g), penalty)
        for _ in range(300):
            gap = s @ dual / len(s)
            if gap < 1e-10:
                return np.append(z, 1)
            system = np.block(
                [
                    [H, A.T, G.T],
                    [A, np.zeros((len(a), len(a) + len(g)))],
                    [G, np.zeros((len(g), len(a))), -np.diag(s / dual)],
                ]
            )
            residual = [H @ z + f + A.T @ y + G.T @ dual, A @ z + a, G @ z + g + 0.1 * gap / dual]
            step = np.linalg.solve(system, -np.concatenate(residual))
            dz, dy, ddual = np.split(step, [len(z), len(z) + len(y)])
            ds = (0.1 * gap - s * ddual) / dual - s
            length = 1 / max(1, (-ds / s).max() / 0.95, (-ddual / dual).max() / 0.95)
            z, y, s, dual = z + length * dz, y + length * dy, s + length * ds, dual + length * ddual
        raise AssertionError("no convergence")
