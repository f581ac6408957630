"""The DG engine with explicit Runge-Kutta steps."""
