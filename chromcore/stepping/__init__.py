"""What all schemes share, whatever their equations.

- `method.py` says what a method is.
- `driver.py` holds the one loop over time, and collects a run into a solution.
- `steppers.py` has the base classes from which the compiled schemes build their steppers.
- `user_scheme.py` turns a user's generator into a method.
- `failures.py` words the errors of a run that is too large or breaks down.
"""
