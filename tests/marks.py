"""Ways to leave some cases of a parametrised test to `make study`.

The explicit DG kernel is compiled anew for each degree and for each of `DG` and `RecoveryDG`, which takes about ten
seconds. So `make test` uses only five variants: `RecoveryDG` of degree 4, and `DG` of degree 1, 3, 4 and 8. The
notebooks need them too, except for degree 3, with which an earlier release stored its curves.
"""

import pytest


def in_study(*values, **options):
    """Mark one case, given as for `pytest.param`."""
    return pytest.param(*values, marks=pytest.mark.study, **options)


def first_few(count, values):
    """Keep the first `count` values of one parameter in `make test`, and mark the others."""
    values = list(values)
    return values[:count] + [in_study(value) for value in values[count:]]
