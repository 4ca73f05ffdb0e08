"""What a filtered fit can show."""

from dataclasses import replace

import numpy as np

from xgsg.errors import option
from xgsg.fitting import findings
from xgsg.fitting.findings import Finding, number
from xgsg.fitting.flags import Caution, Status
from xgsg.fitting.frames import Frames


def _patches(frame: Frames) -> str | None:
    if np.isnan(frame["patchiness"]):
        return None
    if not frame["patchiness"]:
        return "No patches of roughness were kept: they would not match the increments any better."
    # The tenth and the ninetieth percentile of ln U are 2.563 standard deviations apart.
    return (
        f"Roughness comes in patches about {number(frame['patch_length'])}"
        f"{frame.unit('patch_length')} long. The roughest tenth of the ground is over "
        f"{np.exp(2.563 * frame['patchiness']):.2g} times as rough as the calmest tenth."
    )


def _features(frame: Frames) -> str | None:
    if not frame["feature_cover"] > 0:
        return None
    name, extent = ("Peaks", "high") if frame["feature_height"] > 0 else ("Pits", "deep")
    return (
        f"{name} about {number(abs(frame['feature_height']))}{frame.unit('feature_height')} "
        f"{extent} cover {100 * frame['feature_cover']:.2g}% of the field."
    )


def _isotropy(frame: Frames) -> str | None:
    if "anisotropy_ratio" in frame and frame["anisotropy_ratio"] > 0.9:
        return "The ground is close to isotropic, so the angle means little."
    return None


def _unless_features(finding: Finding) -> Finding:
    """Limit a finding to models without features, which alone are symmetric."""
    if finding.flag != Caution.SKEWED or (test := finding.test) is None:
        return finding
    return replace(finding, test=lambda frames: test(frames) & (frames["feature_cover"] == 0))


_UNRESOLVED = (
    Finding(
        Status.NO_ADMISSIBLE_LAG,
        "Too few offsets have enough unequal pairs, so nothing was fitted.",
        lambda frame: f"Use a larger frame, or merge small ones with {option('pool')}.",
    ),
    Finding(
        Status.QUANTISED,
        "Most neighbours are equal, as in coarsely rounded or filled data. The model is "
        "continuous, and takes the flats for calm patches.",
        "Mask the filled cells, or coarsen the grid.",
    ),
    Finding(
        Status.PATCHINESS_UNRESOLVED,
        "The patchiness is unresolved: weaker patches of another size would match as well.",
        lambda frame: f"If their size is known, hold it with {option('fixed')}.",
    ),
    Finding(
        Status.PATCH_LENGTH_UNRESOLVED,
        "The patch length is unresolved: the patches are as small as a cell, too large for the "
        "frame, or too faint to measure.",
    ),
    Finding(
        Status.FEATURES_UNRESOLVED,
        "The features' cover, height and width are unresolved one by one: they are too few, too "
        "crowded or narrower than a cell.",
    ),
    Finding(
        Status.LENGTH_UNRESOLVED_SHORT,
        "The correlation length is unresolved: it is below one cell, where ground and noise are "
        "alike.",
    ),
    Finding(
        Status.LENGTH_UNRESOLVED_LONG,
        "The correlation length is unresolved, and the scale with it: the variogram does not level "
        "off within the fit's offsets. The increments depend on neither alone.",
    ),
    Finding(
        Status.EXPONENT_UNRESOLVED, "The smoothness is unresolved, or at the end of its range."
    ),
    Finding(Status.ANGLE_UNRESOLVED, "The anisotropy is unresolved."),
)
OF_FILTERED = (
    findings.GAUSSIANITY,
    Finding(None, _patches),
    Finding(None, _features),
    Finding(None, _isotropy),
    *findings.MISFIT,
    *findings.TREND,
    *map(_unless_features, findings.ONE_PEAK),
    *(each for each in findings.SEARCH if each.flag != Status.NO_ADMISSIBLE_LAG),
    *_UNRESOLVED,
    *findings.INTERVALS,
)
