"""Every variable of every result has the value that an independent computation gives.

A new variable needs an expected value in one of this folder's references, or else an entry in
`ELSEWHERE` that names the file which tests its value.
"""

import pkgutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.released import cases
from tests.variables.registry import REFERENCES, Between, matches, variables_of

FOLDER = Path(__file__).parent
for module in pkgutil.iter_modules([FOLDER]):
    import_module(f"{__package__}.{module.name}")

# {name of a variable, or of a method of ``da.gsg`` for all of its result: file under tests/}
ELSEWHERE = {
    "mean_error": "likelihood/test_means.py",
    "rank_correlations": "likelihood/test_ranking.py",
    "check": "fitting/test_check.py",
    **dict.fromkeys(
        ("cautions", "misfit", "misfit_by_lag", "excess_misfit", "increment_vectors"),
        "fitting/test_verdict.py",
    ),
    "labelled_by_neighbours": "gmix/test_neighbours.py",
    "recipe": "fitting/test_results.py",
    "contender": "fitting/test_compare.py",
    "skip_unreadable": "io/test_unreadable.py",
    "predict": "prediction/test_gaussian.py",
    "cross_validate": "prediction/test_validation.py",
    "spectrum": "statistics/test_spectrum.py",
}
# These are promised only to within a factor.
ROUGH = {"drift_error"}


@pytest.mark.parametrize("name", REFERENCES)
def test_values(name):
    result, expected = REFERENCES[name]()
    found = variables_of(result)[1]
    wrong = [
        f"{variable} is {found[variable]}, not {value}"
        for variable, value in expected.items()
        if not matches(found[variable], value)
    ]
    assert not wrong, "\n".join(wrong)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_wrong_value_would_be_noticed(name):
    result, expected = REFERENCES[name]()
    found = variables_of(result)[1]
    bounded = [variable for variable, value in expected.items() if isinstance(value, Between)]
    assert not [
        variable
        for variable in set(bounded) - ROUGH
        if np.any(np.nan_to_num(found[variable]))
        and any(matches(factor * found[variable], expected[variable]) for factor in (0.4, 1.5))
    ]


def test_every_variable_has_a_reference():
    references = [each() for each in REFERENCES.values()]
    tested = {(variables_of(result)[0], name) for result, names in references for name in names}
    results = [result for result, _ in references] + list(map(cases.result, cases.ESTIMATED))
    present = {(kind, name) for kind, names in map(variables_of, results) for name in names}
    assert not sorted((kind, name) for kind, name in present - tested if name not in ELSEWHERE)


def test_every_method_has_a_reference():
    sources = "".join(path.read_text(encoding="utf-8") for path in FOLDER.glob("*.py"))
    methods = [name for name in dir(xr.DataArray.gsg) if name[0] != "_" and name not in ELSEWHERE]
    assert not [name for name in methods if f".gsg.{name}(" not in sources]


def test_what_is_tested_elsewhere_is_named_there():
    for name, path in ELSEWHERE.items():
        assert name in (FOLDER.parent / path).read_text(encoding="utf-8")
