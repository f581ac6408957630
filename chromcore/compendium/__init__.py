"""The toolkit that the notebooks share, and the command line that runs them.

Only the names in ``__all__`` are public. Any notebook can use ``Report``, ``print_table``, ``plot_outlets`` and
``find_formula``. The other names set up the paper's examples, measure errors as the paper does, and give the verdicts.
"""

from .examples import example, find_formula, is_example
from .report import Report, plot_outlets, print_table
from .tables import error_table, judge_figure, judge_table, outlet_error, published_table, smallest_dg, solve_reference

__all__ = [
    "Report",
    "error_table",
    "example",
    "find_formula",
    "is_example",
    "judge_figure",
    "judge_table",
    "outlet_error",
    "plot_outlets",
    "print_table",
    "published_table",
    "smallest_dg",
    "solve_reference",
]
