"""The schemes again in plain NumPy, to check the kernels against. MMOCAA's twin is the notebook `the_scheme`."""

from functools import cache

import numpy as np


class Langmuir:
    def __init__(self, problem):
        self.a, self.b = (np.full(problem.components, p) for p in (problem.isotherm.a, problem.isotherm.b))
        self.F = problem.column.phase_ratio

    def p(self, u):
        return 1 + (np.maximum(u, 0) @ self.b)[..., None]

    def w(self, u):
        return u + self.F * self.a * u / self.p(u)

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


def dg(problem, method, times, widths):
    """On the given steps and elements, in weak form with Ketcheson's two registers as he wrote them."""
    model, column, p, legendre = Langmuir(problem), problem.column, method.degree, np.polynomial.legendre
    v, d = column.velocity, column.dispersion
    nodes = np.concatenate([[-1], legendre.Legendre.basis(p).deriv().roots().real, [1]])
    modes, (points, weights) = np.linalg.inv(legendre.legvander(nodes, p)), legendre.leggauss(p + 1)
    basis, slopes = legendre.legval(points, modes), legendre.legval(points, legendre.legder(modes))
    inverse_mass, stiffness = (
        np.linalg.inv(widths[:, None, None] / 2 * (basis * weights) @ basis.T),
        (slopes * weights) @ basis.T,
    )

    def derivative(f, faces):
        weak = -stiffness @ f
        weak[:, 0] -= faces[:-1]
        weak[:, -1] += faces[1:]
        return inverse_mass @ weak

    @cache
    def moment_matrices(ratio):
        """The matrices that give the moments in two elements from one polynomial, and in one element from its nodes."""
        x, shares = legendre.leggauss(2 * p + 2)
        tests = legendre.legvander(x, p).T * shares
        system = np.vstack(
            [tests @ np.vander(y, 2 * p + 2, increasing=True) for y in ((x - 1) / 2 / ratio, (x + 1) / 2)]
        )
        return system, tests @ legendre.legval(x, modes).T

    def recovered(before, after, ratio, h):
        """u and its gradient at x = 0, of the polynomial that has these two elements' moments."""
        system, to_moments = moment_matrices(ratio)
        return np.linalg.solve(system, np.vstack([to_moments @ before, to_moments @ after]))[:2] / [[1], [h]]

    def rate(w, g):
        u, dirichlet = model.u(w), problem.boundary == "dirichlet"
        at_faces = np.vstack([g if dirichlet else u[0, 0], u[:, -1]])
        face_gradients = derivative(u, at_faces)[:, 0]
        if method.recovers:
            for face in range(1, len(u)):
                at_faces[face], face_gradients[face] = recovered(
                    *u[face - 1 : face + 1], widths[face] / widths[face - 1], widths[face]
                )
        face_gradients[0] *= dirichlet
        fluxes = v * np.vstack([g, u[:, -1]]) - d * np.vstack([face_gradients, 0 * g])
        return -derivative(v * u - d * derivative(u, at_faces), fluxes)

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
