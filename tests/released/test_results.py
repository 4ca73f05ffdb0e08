"""Released calls give the results that they gave. New variables, attributes and flags pass."""

import numpy as np
import pytest

from tests.released import cases
from tests.released.digest import digest
from tests.released.record import load

RELEASED = load("0.1.0")["results"]
# An optimiser may stop elsewhere within its tolerance; nothing else may move beyond rounding.
ROUNDING, CONVERGENCE = 1e-7, 2e-4
# Released values that were wrong: {(case, variable): why}. The right value has its own test.
CORRECTED = {
    ("compare", name): "GMIX was judged by another fit than the one that fit() returns"
    for name in ("kl_pairs", "kl_pairs_error", "kl_increments", "kl_marginal")
}


def agree(old, new, tolerance):
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape or not {old.dtype.kind, new.dtype.kind} <= set("fiu"):
        return old.tolist() == new.tolist()
    if old.dtype.kind != "f":
        return np.array_equal(old, new)
    sizes = np.abs(old[np.isfinite(old)])
    # Values near zero are judged by the size of their neighbours; the inputs are of order one.
    least = tolerance * (np.median(sizes) if sizes.size else 0) + 1e-13
    return np.allclose(new, old, tolerance, least, equal_nan=True)


def changed_attributes(old, new, tolerance):
    return [
        f"attribute {name}: {value!r} became {new.get(name)!r}"
        for name, value in old.items()
        if not agree(value, new.get(name), tolerance)
        and not (name == "xgsg_format_version" and new.get(name, 0) > value)
    ]


def changes(old, new, tolerance, is_corrected):
    if new is None:
        return ["removed"]
    exact = ("dims", "shape", "dtype", "is_coordinate")
    found = [f"{key}: {old[key]} became {new[key]}" for key in exact if old[key] != new[key]]
    if not found and not is_corrected:
        pairs = [(old["values"], new["values"])]
        pairs += zip(old.get("checksum", ()), new.get("checksum", ()), strict=True)
        found += [f"{was} became {now}" for was, now in pairs if not agree(was, now, tolerance)]
    return found + changed_attributes(old["attrs"], new["attrs"], tolerance)


@pytest.mark.parametrize("case", RELEASED)
def test_a_released_call_gives_the_same_result(case):
    old, new = RELEASED[case], digest(cases.result(case))
    tolerance = ROUNDING if case in cases.EXACT else CONVERGENCE
    assert new["type"] == old["type"]
    found = changed_attributes(old["attrs"], new["attrs"], tolerance)
    for name, variable in old["variables"].items():
        now, is_corrected = new["variables"].get(name), (case, name) in CORRECTED
        found += [f"{name}: {each}" for each in changes(variable, now, tolerance, is_corrected)]
    assert not found, "\n".join(found)
