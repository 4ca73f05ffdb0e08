"""A check in plain words."""

import numpy as np
import xarray as xr

from xgsg.errors import call
from xgsg.fitting import result
from xgsg.fitting.findings import LARGE_MISFIT
from xgsg.fitting.flags import Status, names_of
from xgsg.fitting.prose import bullets, which


def summarise(check: xr.Dataset) -> str:
    """Say which frames the simulated fields resemble, and where the others differ most."""
    sizes = dict(check["status"].sizes)
    said: dict[tuple[bool, str], tuple[str, list[str]]] = {}
    for label, index in zip(result.frame_labels(check), np.ndindex(*sizes.values()), strict=True):
        is_caution, text = _of_frame(check.isel(dict(zip(sizes, index, strict=True))))
        said.setdefault((is_caution, text[:30]), (text, []))[1].append(label)
    source, count = check.attrs.get("source_name", "values"), check.attrs.get("realizations", "the")
    lines = [f"Check of {source} against {count} simulated fields"]
    for heading, wanted in (("Found", False), ("Take care", True)):
        entries = (entry for key, entry in said.items() if key[0] == wanted)
        lines += bullets(
            heading, (which(each, check["status"].size) + text for text, each in entries)
        )
    return "\n".join(lines)


def _of_frame(frame: xr.Dataset) -> tuple[bool, str]:
    if status := Status(int(result.integers(frame["status"]))):
        return True, f"The data or its fit allow no check ({', '.join(names_of(status))})."
    figures = f"p = {frame['p_value']:.3g}, with quantiles off by {frame['misfit']:.0%} typically"
    if not frame["cautions"]:
        return False, f"The data passes for one of the simulated fields ({figures})."
    ratios = frame["simulated"] / frame["quantile"]
    worst = ratios[np.unravel_index(np.nanargmax(np.abs(np.log(ratios.values))), ratios.shape)]
    along = f" along {worst['direction'].item()}" if "direction" in worst.coords else ""
    lag = f"{worst['lag'].item():.4g} {frame['lag'].attrs.get('units', '')}".removesuffix(
        " 1"
    ).rstrip()
    advice = "That is significant, but may be too small to matter."
    if frame["misfit"] > LARGE_MISFIT:
        advice = f"If you have not, try {call('fit', 'auto')}."
    return True, (
        f"The data is unlike the simulated fields ({figures}). The worst is the "
        f"{100 * worst['level'].item():g}% quantile at lag {lag}{along}, which "
        f"they give {worst.item():.2g} times its size. {advice}"
    )
