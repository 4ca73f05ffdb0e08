"""Parsing the command line."""

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

import xgsg
from xgsg.cli.options import GROUPS, Option

_NUMBER = re.compile(r"-?\d*\.?\d+(e[+-]?\d+)?")
_PURPOSES = {
    "fit": "fit a GSG or GMIX model, and say what it found",
    "variogram": "compute a sample variogram",
    "predict": "fill the gaps of a grid or map samples, with error bars",
    "prepare": "save a surface after levelling, aligning or the like, or its rates",
    "classify": "save the component of a mixture that each cell belongs to",
    "simulate": "save fields drawn from a saved fit",
    "plot": "draw a saved fit or other result",
    "demo": "fit a measured and a simulated example, and draw them",
}
_EXAMPLES = {
    "fit": "xgsg fit scan.gwy --detrend -o fit.nc -f fit.png",
    "variogram": "xgsg variogram survey.csv --variable zinc --lag-edges 0:1500:100",
    "predict": "xgsg predict dem.tif --detrend -o filled.tif --cross-validate",
    "prepare": "xgsg prepare calcite/ --detrend --align --rate -o rates.nc",
    "classify": "xgsg classify scan.gwy --detrend -o labels.tif",
    "simulate": "xgsg simulate fit.nc --like dem.tif --realizations 10 --seed 0 -o twins.tif",
    "plot": "xgsg plot fit.nc -f fit.png",
    "demo": "xgsg demo",
}
# The first of each pair would be ignored without the second.
_NEEDS = (
    ("level_method", "level_lines"),
    ("level_order", "level_lines"),
    ("despike_size", "despike"),
    ("max_shift", "align"),
    ("molar_volume", "rate"),
    ("confidence", "interval"),
    ("replicates", "interval"),
    ("tolerance", "direction"),
    ("panel", "figure"),
    ("leave_out", "cross_validate"),
)
_OWN_NEEDS = {
    "classify": (("select", "fit"),),
    "simulate": (
        ("spacing", "shape"),
        *((name, "data") for name in ("log", "noise", "variable", "coords", "nodata")),
    ),
}
_TAKE_A_RESULT = ("simulate", "plot")
_CLASHES = (
    ("like", "shape"),
    ("separate", "times"),
    ("separate", "resample"),
    ("scheduler", "workers"),
    ("at", "cell"),
)


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(words: Sequence[str]) -> argparse.Namespace | None:
    """Return the options, or None if all that was asked for was help or the version."""
    known = {option.flag: option for option in _options_of(words[0] if words else "")}
    try:
        options, left = _parser().parse_known_args(list(_joined(words or ["--help"], known)))
    except SystemExit:
        return None
    for word in left:
        if word.startswith("-") or options.command == "demo":
            nearest = get_close_matches(word.partition("=")[0], known, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else ""
            hint = hint or f"See 'xgsg {options.command} --help'."
            raise UsageError(f"{options.command} does not take {word}. {hint}")
        options.files.append(word)
    given = {name for name, value in vars(options).items() if value is not None}
    if options.command == "plot":
        # It always draws, and its fit was made earlier.
        given |= {"figure", "anisotropic"}
    for first, second in (*_NEEDS, *_OWN_NEEDS.get(options.command, ())):
        if first in given and second not in given:
            raise UsageError(f"--{first} needs --{second}.".replace("_", "-"))
    for first, second in _CLASHES:
        if {first, second} <= given:
            raise UsageError(f"--{first} cannot go with --{second}.")
    if getattr(options, "panel", None) == "anisotropy" and "anisotropic" not in given:
        raise UsageError("--panel anisotropy needs --anisotropic.")
    if "direction" in given and len(options.direction) == 1:
        options.direction = options.direction[0]
    return options


def _options_of(command: str) -> list[Option]:
    return [option for group in GROUPS.get(command, {}).values() for option in group]


def _joined(words: Sequence[str], known: dict[str, Option]) -> Iterator[str]:
    """Join options to their values where argparse would guess wrongly.

    It would take -1e30 for an option, the file after a bare --detrend for an order, and the rest
    of --steps 1 2 4 for files.
    """
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if word == "--":
            yield from (word, *rest)
            return
        option, following = known.get(word), rest[0] if rest else ""
        if option is None or option.metavar is None:
            yield word
        elif option.bare is not None:
            has_value = _NUMBER.fullmatch(following) or following in option.more.get("choices", ())
            yield f"{word}={rest.pop(0) if has_value else option.bare}"
        elif option.metavar == "LIST" and _NUMBER.fullmatch(following):
            numbers = [rest.pop(0)]
            while rest and _NUMBER.fullmatch(rest[0]) and not os.path.exists(rest[0]):
                numbers.append(rest.pop(0))
            yield f"{word}={','.join(numbers)}"
        else:
            yield f"{word}={rest.pop(0)}" if re.match(r"-[\d.]", following) else word


def _parser() -> _Parser:
    parser = _Parser(
        prog="xgsg",
        description="Geostatistics of non-Gaussian fields.",
        epilog="Each command lists its options: xgsg fit --help",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"xgsg {xgsg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        files = " RESULT" if name in _TAKE_A_RESULT else " FILE..." * (name != "demo")
        command = commands.add_parser(
            name,
            prog=f"xgsg {name}",
            usage=f"%(prog)s{files} [options]",
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=f"Example: {_EXAMPLES[name]}",
            allow_abbrev=False,
        )
        if name in _TAKE_A_RESULT:
            command.add_argument("files", nargs=1, metavar="RESULT", help="a saved .nc or .zarr")
        elif name != "demo":
            command.add_argument("files", nargs="+", metavar="FILE", help="file, pattern or folder")
        for title, options in GROUPS[name].items():
            group = command.add_argument_group(title)
            for option in options:
                _add(group, option)
    return parser


def _add(group: argparse._ArgumentGroup, option: Option) -> None:
    flags = [option.short, option.flag] if option.short else [option.flag]
    if option.metavar is None:
        group.add_argument(*flags, action="store_true", default=None, help=option.help)
        return
    more: dict[str, Any] = option.more | ({"nargs": "?"} if option.bare else {})
    group.add_argument(*flags, metavar=option.metavar, type=option.read, help=option.help, **more)
