"""How the library's remedies are spelt on the command line."""

from collections.abc import Mapping

from xgsg.cli.options import GROUPS

# The options that are not named after their keyword, by function and keyword.
_RENAMED = {
    ("detrend", "order"): "detrend",
    ("level_lines", "dim"): "level_lines",
    ("level_lines", "method"): "level_method",
    ("level_lines", "order"): "level_order",
    ("despike", "threshold"): "despike",
    ("despike", "size"): "despike_size",
    ("align", "shift"): "align",
    ("rate", "frames"): "rate",
    ("", "trend"): "detrend",
}
# The options that stand for a function's first argument, where they are not named after it.
_FIRST_ARGUMENTS = {"fit": "model", "variogram": "estimator"}


class CommandWording:
    """Spells keywords and calls as the options of one command; None where it has no such option."""

    def __init__(self, command: str) -> None:
        self._options = {each.keyword: each for group in GROUPS[command].values() for each in group}

    def option(self, name: str, value: object, of: str | None) -> str | None:
        """Return the words that set a keyword."""
        if value is False and f"no_{name}" in self._options:
            name, value = f"no_{name}", True
        found = self._options.get(_RENAMED.get((of or "", name), name))
        if found is None:
            return None
        if value is ... or (value is True and (found.metavar is None or found.bare)):
            return found.flag
        if found.metavar is None or value is None:
            return f"no {found.flag}"
        return f"{found.flag} {_typed(value)}"

    def call(self, name: str, argument: object) -> str | None:
        """Return the words that call a function."""
        if name in _FIRST_ARGUMENTS:
            if argument is ...:
                return f"xgsg {name}"
            name = _FIRST_ARGUMENTS[name]
        return self.option(name, argument, None)


def _typed(value: object) -> str:
    """Return a value as it is typed in a shell."""
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_typed(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value))
    if value is False:
        return "none"
    text = "..." if value is ... else f"{value:g}" if isinstance(value, float) else str(value)
    is_plain = text != "." and all(each.isalnum() or each in "+-_.:/%" for each in text)
    return text if is_plain else repr(text)
