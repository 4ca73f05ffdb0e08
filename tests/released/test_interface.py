"""Every released name, argument and flag is still there. Additions pass."""

import pytest

from tests.released import interface
from tests.released.record import load

RELEASED = load("0.1.0")


def breaks(old, new):
    """List the ways in which a call that suited the old arguments could fail or differ."""
    if old is None or new is None:
        return [] if old is new else ["changed between a method and an attribute"]
    found = []
    if new["order"][: len(old["order"])] != old["order"]:
        found.append(f"positional order {old['order']} became {new['order']}")
    for name, default in old["defaults"].items():
        now = new["defaults"].get(name, "None" if new["open"] else "removed")
        if now == "removed" or default not in (now, interface.REQUIRED):
            found.append(f"{name}: {default} became {now}")
    for name, default in new["defaults"].items():
        if default == interface.REQUIRED and name not in old["defaults"]:
            found.append(f"{name} is new and has no default")
    return found


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_the_same_arguments(name):
    assert name in interface.public_names()
    now = interface.describe(name)
    found = {
        member: breaks(old, now[member]) if member in now else ["removed"]
        for member, old in RELEASED["names"][name].items()
    }
    assert not {member: each for member, each in found.items() if each}


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    now = interface.flags(command)
    assert {flag: now.get(flag) for flag in RELEASED["flags"][command]} == RELEASED["flags"][
        command
    ]


@pytest.mark.parametrize(
    ("later", "is_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, d=0, *, e=3, c=2: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_only_additions_are_allowed(later, is_break):
    released = interface.arguments(lambda a, b=1, *, c=2: 0)
    assert bool(breaks(released, interface.arguments(later))) == is_break
