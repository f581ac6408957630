"""The toolkit that the notebooks share, and the command line that runs them.

Only the names in ``__all__`` are public.
"""

from .examples import example, find_formula
from .report import Report, plot_outlets, print_table

__all__ = ["Report", "example", "find_formula", "plot_outlets", "print_table"]
