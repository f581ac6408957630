"""The schemes of Bozorgnia and Seyed Allaei, "Numerical approximations of chromatographic models", arXiv:2009.13811.

Start with `mmocaa.py`, the paper's own scheme. Equation numbers such as (3.5) are the paper's.

- `mmocaa.py` follows the characteristics, and `dispersion_step.py` solves the implicit half of its step.
- `lax_wendroff.py` is the paper's scheme for one component without dispersion.
- `finite_volume.py` has the rivals of the paper's Table 4.
- `exact.py` is the method `Exact`, which gives reference solutions. `exact_linear.py` solves the linear model for
  it. `exact_ideal.py` and `front_tracking.py` solve the model without dispersion.

Every file uses the same symbols. u is the concentration in the liquid, and q(u) the concentration in the solid. F
is the phase ratio, and w = u + F q is the total concentration. v is the velocity and D the dispersion
coefficient. The model is w_t + v u_x = D u_xx, for m components on a column of length L.

Functions under `@kernel` or `@inline_kernel` are compiled by numba. They cannot allocate arrays or raise errors,
so they write into arrays that they are given, and return the index of a point that failed, or -1. They evaluate
the isotherm by `apply(function, source, target, parameters, start, stop)`, which writes function(source) into
target.
"""
