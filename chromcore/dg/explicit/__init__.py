"""The DG engine with explicit Runge-Kutta steps, behind `DG` and `RecoveryDG`.

`operator.py` discretises the column, `stepper.py` steps it in time, and `shortcuts.py` saves work where no band
is. docs/engines.md describes the method.
"""
