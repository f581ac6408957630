"""The schemes again in plain NumPy and SciPy, for Langmuir isotherms, to check the kernels against."""

import numpy as np
from scipy.linalg import solve_banded


class Langmuir:
    def __init__(self, problem):
        self.a, self.b = (np.full(problem.components, p) for p in (problem.isotherm.a, problem.isotherm.b))
        self.F = problem.column.phase_ratio

    def p(self, u):
        return 1 + (np.maximum(u, 0) @ self.b)[..., None]

    def w(self, u):
        return u + self.F * self.a * u / self.p(u)

    def capacity(self, u):
        p, eye = self.p(u)[..., None], np.eye(len(self.a))
        competition = (self.a * np.maximum(u, 0))[..., None] * (self.b * (u >= 0))[..., None, :]
        return eye + self.F * (eye * self.a / p - competition / p**2)

    def u(self, w):
        if len(self.a) == 1:
            load = self.b * np.maximum(w, 0)
            c = self.F * self.a + 1 - load
            return 2 * w / (c + np.sqrt(c * c + 4 * load))
        u = 0 * w
        for _ in range(500):
            u, old = w / (1 + self.F * self.a / self.p(u)), u
            if np.abs(u - old).max() < 1e-15:
                break
        return u


def mean_feeds(problem, nt):
    return np.diff(problem.inlet.integral(np.linspace(0, problem.t_end, nt + 1)), axis=0) * nt / problem.t_end


def mmocaa(problem, method):
    """The outlet after each step. Vectorised over the nodes, with LAPACK's banded solver."""
    model, n, m, column = Langmuir(problem), method.nx + 1, problem.components, problem.column
    dx, dt, j = column.length / method.nx, problem.t_end / method.nt, np.arange(n)
    courant, r, mu = (column.velocity * dt / dx, column.dispersion * dt / dx**2, (method.form == "galerkin") / 6)
    weights = np.where((j == 0) | (j == n - 1), dx / 2, dx)
    pinned, shift = problem.boundary == "dirichlet", method.eta * dt / column.dead_time

    def foot_rule(c):
        k = np.clip(np.ceil(j - c - 1e-12), 1, n - 2).astype(int)
        s = (np.clip(j - c, 0, n - 1) - k)[:, None]
        fed = (j < c - 1e-12 if pinned else np.clip((c - np.maximum(j - 0.5, 0)) * dx / weights, 0, 1))[:, None]
        return lambda u, g: (
            fed * g + (1 - fed) * (u[k] + s * (u[k + 1] - u[k - 1] + s * (u[k + 1] - 2 * u[k] + u[k - 1])) / 2)
        )

    def second_difference(f):
        return np.vstack([2 * (f[1] - f[0]), f[2:] - 2 * f[1:-1] + f[:-2], 2 * (f[-2] - f[-1])])

    def residual(u, w, right):
        return r * second_difference(u) - (w - right) - mu * second_difference(w - right)

    def correction(capacity, residual):
        bands, own = np.zeros((4 * m - 1, n, m)), (1 - 2 * mu) * capacity + 2 * r * np.eye(m)
        above = mu * capacity - r * np.eye(m)
        below = above.copy()
        above[1] *= 2 * (not pinned)
        below[-2] *= 2
        if pinned:
            own[0], residual[0] = np.eye(m), 0
        for i in range(m):
            for k in range(m):
                for offset, block in ((-m, above), (0, own), (m, below)):
                    bands[2 * m - 1 + offset + i - k, :, k] = block[:, i, k]
        width = 2 * m - 1
        return solve_banded((width, width), bands.reshape(-1, n * m), residual.ravel(), check_finite=False).reshape(
            n, m
        )

    plain, ahead, behind = (foot_rule(courant + offset) for offset in (0, -shift, shift))
    u, owed, outlet = np.zeros((n, m)), np.zeros(m), [np.zeros(m)]
    for g in mean_feeds(problem, method.nt):
        w, foot = model.w(u), plain(u, g)
        owed += column.velocity * dt * (g - u[-1])
        right = foot + w - u
        if method.adjust != "none":
            deficit, both = owed - weights @ right, (ahead(u, g), behind(u, g))
            change = np.where(deficit > 0, np.maximum(*both), np.minimum(*both)) - foot
            offered = weights @ change
            usable = np.abs(offered) > 1e-14 * (weights @ np.abs(foot))
            right += change * (1 if method.adjust == "switch" else deficit / np.where(usable, offered, np.inf))
        if pinned:
            u[0], w[0] = g, model.w(g)
        for _ in range(100):
            capacity = model.capacity(u)
            step = correction(capacity, residual(u, w, right))
            if method.jacobian == "lagged":
                u = u + step
                w = model.w(u)
                break
            change = (capacity * step[:, None, :]).sum(axis=2)
            w = w + change
            u = model.u(w)
            if np.abs(change).max() < 1e-8:
                break
        owed -= pinned * weights[0] * residual(u, w, right)[0]
        outlet.append(u[-1].copy())
    return np.array(outlet)


def lax_wendroff(problem, method):
    """The paper's formula as it stands, with its Langmuir terms written out; or the flux form."""
    model, c = Langmuir(problem), problem.t_end / method.nt * method.nx / problem.column.dead_time
    fa, b = model.F * model.a, model.b
    w, outlet = np.zeros((method.nx + 1, 1)), [np.zeros(1)]
    for g in mean_feeds(problem, method.nt):
        if method.form != "conservative":
            w[0] = model.w(g)
        u = model.u(w)
        p = model.p(u)
        s = 1 / (1 + fa / p**2)
        if method.form == "conservative":
            flux = (u[1:] + u[:-1]) / 2 - c / 2 * (s[1:] + s[:-1]) / 2 * (u[1:] - u[:-1])
            w[0] += 2 * c * (g - flux[0])
            w[1:-1] -= c * (flux[1:] - flux[:-1])
        else:
            central, bend = u[2:] - u[:-2], (u > 1e-30) * 2 * fa * b * p / (p**2 + fa) ** 2
            square = central**2 / (4 if method.form == "corrected" else 1)
            w[1:-1] += -c / 2 * central + c**2 / 2 * (s[1:-1] * np.diff(u, 2, axis=0) + bend[1:-1] * square)
        w[-1] -= c * (u[-1] - u[-2])
        outlet.append(model.u(w)[-1])
    return np.array(outlet)


LIMITERS = {
    "upwind": lambda r: 0 * r,
    "koren": lambda r: np.maximum(0, np.minimum(np.minimum(2 * r, (1 + 2 * r) / 3), 2)),
    "van_leer": lambda r: (r + np.abs(r)) / (1 + np.abs(r)),
    "superbee": lambda r: np.maximum(0, np.maximum(np.minimum(2 * r, 1), np.minimum(r, 2))),
    "minmod": lambda r: np.clip(r, 0, 1),
    "mc": lambda r: np.maximum(0, np.minimum(np.minimum(2 * r, (1 + r) / 2), 2)),
}


def finite_volume(problem, method, times):
    """On the given steps, with the limiters in their textbook form."""
    model, column = Langmuir(problem), problem.column
    dx, v, d = column.length / method.nx, column.velocity, column.dispersion

    def rate(w, g):
        u = model.u(w)
        edge = g if problem.boundary == "dirichlet" else (v * g + 2 * d / dx * u[0]) / (v + 2 * d / dx)
        behind, ahead = np.diff(np.vstack([edge, u[:-1]]), axis=0), np.diff(u, axis=0)
        slope = LIMITERS[method.limiter](ahead / np.where(np.abs(behind) > 1e-200, behind, np.inf)) * behind
        inner = v * (u[:-1] + slope / 2) - d * ahead / dx
        return -np.diff(np.vstack([v * edge - 2 * d * (u[0] - edge) / dx, inner, v * u[-1]]), axis=0) / dx

    w, outlet = np.zeros((method.nx, problem.components)), [np.zeros(problem.components)]
    for t, end in zip(times, times[1:]):
        dt, (first,), (last,) = end - t, problem.inlet(t), problem.inlet(end, "left")
        one = w + dt * rate(w, first)
        two = 3 / 4 * w + (one + dt * rate(one, last)) / 4
        w = w / 3 + 2 / 3 * (two + dt * rate(two, (first + last) / 2))
        outlet.append(model.u(w)[-1])
    return np.array(outlet)


def dg(problem, method, times):
    """On the given steps, in weak form with Ketcheson's two registers as he wrote them."""
    model, column, p, legendre = Langmuir(problem), problem.column, method.degree, np.polynomial.legendre
    h, v, d = column.length / method.elements, column.velocity, column.dispersion
    nodes = np.concatenate([[-1], legendre.Legendre.basis(p).deriv().roots().real, [1]])
    modes, (points, weights) = np.linalg.inv(legendre.legvander(nodes, p)), legendre.leggauss(p + 1)
    basis, slopes = legendre.legval(points, modes), legendre.legval(points, legendre.legder(modes))
    inverse_mass, stiffness = np.linalg.inv(h / 2 * (basis * weights) @ basis.T), (slopes * weights) @ basis.T

    def derivative(f, faces):
        weak = -stiffness @ f
        weak[:, 0] -= faces[:-1]
        weak[:, -1] += faces[1:]
        return inverse_mass @ weak

    def rate(w, g):
        u, dirichlet = model.u(w), problem.boundary == "dirichlet"
        gradient = derivative(u, np.vstack([g if dirichlet else u[0, 0], u[:, -1]]))
        inner = v * u[:-1, -1] - d * gradient[1:, 0]
        return -derivative(
            v * u - d * gradient, np.vstack([v * g - dirichlet * d * gradient[0, 0], inner, v * u[-1, -1]])
        )

    w, outlet = np.zeros((method.elements, p + 1, problem.components)), [np.zeros(problem.components)]
    for t, end in zip(times, times[1:]):
        dt, (first,), (last,) = end - t, problem.inlet(t), problem.inlet(end, "left")
        one = w
        for k in range(5):
            one = one + dt / 6 * rate(one, first + (last - first) * k / 6)
        two = w / 25 + 9 / 25 * one
        one = 15 * two - 5 * one
        for k in range(2, 6):
            one = one + dt / 6 * rate(one, first + (last - first) * k / 6)
        w = two + 3 / 5 * one + dt / 10 * rate(one, last)
        outlet.append(model.u(w)[-1, -1])
    return np.array(outlet)
