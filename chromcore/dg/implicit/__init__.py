"""The DG engine with implicit Rosenbrock steps."""
