"""Dates in the names of files and bands."""

import re
from contextlib import suppress
from datetime import datetime

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[T_ -]?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d))?(?!\d)"
)


def date_in(name: str) -> str | None:
    """Find a date such as 20180601 or 2018-06-01T14-30-00, and give it in ISO form."""
    for match in _DATE.finditer(name):
        with suppress(ValueError):
            year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
            return datetime(year, month, day, hour, minute, second).isoformat()
    return None
