"""The public names, arguments and command-line flags, read from whichever xgsg is imported."""

import contextlib
import dataclasses
import inspect
import io
import pkgutil
import re
from typing import get_args

import xarray as xr

import xgsg.cli

PACKAGES = [
    "xgsg",
    *(f"xgsg.{name}" for name in ("cli", "conductivity", "fitting", "io", "models", "plot")),
    *(f"xgsg.{name}" for name in ("simulation", "statistics", "surface")),
]
DOCUMENTED = ["xgsg.plot.sensitivity:plot_sensitivity"]
ACCESSORS = {"DataArray.gsg": xr.DataArray.gsg, "Dataset.gsg": xr.Dataset.gsg}
COMMANDS = ["fit", "variogram", "demo"]
REQUIRED = "required"


def public_names():
    exported = [
        f"{package}:{name}"
        for package in PACKAGES
        for name in pkgutil.resolve_name(package).__all__
    ]
    return [*exported, *DOCUMENTED, *ACCESSORS]


def describe(name):
    """Return the arguments of a public function, or those of a class and of its members."""
    thing = ACCESSORS.get(name) or pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return {"": arguments(thing) if callable(thing) else None}
    if issubclass(thing, Exception):
        return {f"is a {base.__name__}": None for base in thing.__mro__}
    members = {} if name in ACCESSORS else {"": arguments(thing)}
    if dataclasses.is_dataclass(thing):
        members |= {each.name: None for each in dataclasses.fields(thing) if each.name[0] != "_"}
    for member, value in inspect.getmembers(thing):
        if member[0] != "_" or (member == "__call__" and inspect.isfunction(value)):
            members[member] = arguments(value, skip=1) if inspect.isfunction(value) else None
    return members


def arguments(function, skip=0):
    """Return the positional order, each default, and whether any keyword at all is taken."""
    order, defaults, is_open = [], {}, False
    for each in list(inspect.signature(function).parameters.values())[skip:]:
        if each.kind is each.VAR_KEYWORD:
            unpacked = get_args(each.annotation)
            defaults |= dict.fromkeys(unpacked[0].__annotations__ if unpacked else (), "None")
            is_open = not unpacked
        elif each.kind is not each.VAR_POSITIONAL:
            defaults[each.name] = REQUIRED if each.default is each.empty else repr(each.default)
            order += [each.name] * (each.kind is not each.KEYWORD_ONLY)
    return {"order": order, "defaults": defaults, "open": is_open}


def flags(command):
    """Return what each flag in a command's help takes: nothing, a value, or optionally one."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert xgsg.cli.main([command, "--help"]) == 0
    found = {}
    for spellings in re.findall(r"^  (-\S+(?: \S+)*)", printed.getvalue(), re.MULTILINE):
        value = spellings.split(", ")[-1].split(" ")[1:2]
        takes = "nothing" if not value else "optional" if value[0][0] == "[" else "value"
        found |= dict.fromkeys(re.findall(r"(?:^|, )(--?[\w-]+)", spellings), takes)
    return found
