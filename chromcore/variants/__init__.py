"""Two schemes that are related to the paper's, but are not in it.

`flux_mmoc.py` is our repair of the paper's scheme. `rothe.py` is a method that the paper's introduction cites.
"""
