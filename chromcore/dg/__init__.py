"""The two discontinuous Galerkin (DG) engines, and the refinement of their grids to a tolerance."""
