"""The two discontinuous Galerkin (DG) engines, and everything behind `solve(problem, tol=...)`.

None of this is in the paper, and a reader of the paper can skip it. In a DG method, the column is cut into
elements, and the solution is a polynomial on each element.

- `methods.py` has the public classes `DG`, `RecoveryDG` and `ImplicitDG`.
- `mesh.py` has the elements, and `output.py` makes a solution from a run.
- `explicit/` and `implicit/` hold the two ways to step in time.
- `refine.py` refines the grid until `tol` is met. `lengths.py` says what a grid must resolve before it can be
  accepted, and `planning.py` guesses which grid to try next.
"""
