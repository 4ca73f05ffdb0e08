"""What only a GMIX fit can show."""

import numpy as np

from xgsg.errors import call, option
from xgsg.fitting import findings
from xgsg.fitting.findings import Finding
from xgsg.fitting.flags import FEW, OF_CORRELATION, Caution, Status, names_of
from xgsg.fitting.frames import Frames
from xgsg.fitting.gmix.settings import COMPONENTS, RULES


def _split(frame: Frames) -> str | None:
    if frame.has(Status.NO_SPLIT | Status.ONE_MODE):
        return None
    weights = frame["weight"][frame["weight"] > 0]
    shares = ", ".join(f"{COMPONENTS[at]} {weight:.0%}" for at, weight in enumerate(weights))
    wrong = f"{np.nansum(frame['weight'] * frame['mislabelled']):.2%} of the cells"
    if _by_neighbours(frame):
        return (
            f"Neighbouring cells show patches of separate components ({shares}), and the lengths "
            f"come from labels that use them. By their values alone, {wrong} would get the wrong "
            "label."
        )
    return (
        f"A valley splits the values into components ({shares}). About {wrong} get the wrong label."
    )


def _by_neighbours(frame: Frames) -> bool:
    return bool(frame.values.get("labelled_by_neighbours", 0) > 0)


def _one_more(frame: Frames) -> int:
    return int(np.count_nonzero(frame["weight"] > 0)) + 1


def _unsettled(frame: Frames) -> str | None:
    # Nothing pins down a second component that is not there, so that search may well go on.
    if frame.has(Status.ONE_MODE):
        return None
    return "Expectation-maximisation was stopped before it settled, so the parameters mean little."


def _vanishing(frame: Frames) -> str:
    rarest = int(np.nanargmin(frame["weight"]))
    return (
        f"Component {COMPONENTS[rarest]} all but vanishes: it holds "
        f"{frame['weight'][rarest] * frame['count']:,.0f} of {frame['count']:,} values, near "
        f"{frame['component_mean'][rarest]:.4g}."
    )


def _quantised(frame: Frames) -> str:
    narrowest = int(np.nanargmin(frame["component_variance"]))
    return (
        f"The values are quantised in steps of {frame['value_step']:.3g}, which is coarse for "
        f"component {COMPONENTS[narrowest]} (standard deviation "
        f"{np.sqrt(frame['component_variance'][narrowest]):.3g}). Rounding inflates the variances, "
        "shortens the lengths, and makes each level look like a mode."
    )


def _overlap(frame: Frames) -> str:
    worst = int(np.nanargmax(frame["mislabelled"]))
    if _by_neighbours(frame):
        return (
            f"The components overlap: by its values alone about {frame['mislabelled'][worst]:.0%} "
            f"of {COMPONENTS[worst]} gets the wrong label, so classify with "
            f"{option('spatial', True)}. The smallest patches are missed."
        )
    return (
        f"The components overlap: about {frame['mislabelled'][worst]:.0%} of {COMPONENTS[worst]} "
        "gets the wrong label, which distorts the length scales."
    )


def _poor_correlations(frames: Frames) -> np.ndarray:
    if "component_status" not in frames:
        return np.zeros_like(frames["weight"], bool)
    return (frames["correlation_misfit"] > 0.25) & (frames["component_status"] == 0)


def _unresolved(frames: Frames) -> np.ndarray:
    """Return the flags of the correlations of more than two components, which status lacks."""
    if frames.kind.settings.most == 2 or "component_status" not in frames:
        return np.zeros_like(frames["status"], int)
    flags = np.concatenate([frames["component_status"], frames["indicator_status"]], axis=-1)
    return np.bitwise_or.reduce(flags.astype(int), axis=-1) & int(OF_CORRELATION)


def _correlation_misfit(frame: Frames) -> str:
    if flags := Status(int(_unresolved(frame))):
        return (
            f"The lags do not resolve every correlation ({', '.join(names_of(flags))}); "
            "component_status and indicator_status say which."
        )
    poor = np.flatnonzero(_poor_correlations(frame))
    return (
        f"The {frame.kind.correlation.name} correlation misses 1 - rho within "
        f"{' and '.join(COMPONENTS[at] for at in poor)} by up to "
        f"{frame['correlation_misfit'][poor].max():.0%} on average."
    )


def _disagreement(frames: Frames) -> np.ndarray:
    """Return log2 of the length by runs over that by correlation, along the indicators."""
    lengths, shape = frames["indicator_length_by_rule"], np.shape(frames["status"])
    by_rule = np.moveaxis(lengths.reshape(*shape, len(RULES), -1), -2, 0)
    ratios = by_rule[RULES.index("runs")] / by_rule[RULES.index("correlation")]
    is_resolved = np.reshape(frames["indicator_status"], ratios.shape) == 0
    return np.nan_to_num(np.log2(ratios)) * is_resolved


def _by_rule(frame: Frames, rule: str) -> float:
    """Return a length of the indicator whose rules disagree most."""
    lengths = np.ravel(frame["indicator_length_by_rule"][RULES.index(rule)])
    return float(lengths[np.abs(_disagreement(frame)).argmax()])


def _rules_disagree(frames: Frames) -> np.ndarray:
    if "indicator_status" not in frames:
        return np.zeros_like(frames["status"], bool)
    return np.any(np.abs(_disagreement(frames)) > 1, axis=-1)


OF_MIXTURE = (
    Finding(None, _split),
    *findings.MISFIT,
    Finding(
        Status.FEW_VALUES,
        f"There are fewer than {FEW} values, too few to split.",
        lambda frame: f"Merge frames with {option('pool')}.",
    ),
    Finding(
        Status.NOT_CONVERGED,
        _unsettled,
        lambda frame: f"Raise {option('max_iterations')}, or ask for fewer components.",
    ),
    Finding(
        Status.NO_SPLIT,
        "The values are not split, so there are no labels and no length scales.",
        lambda frame: (
            f"If you know that the components are real, pass {option('assume_split', True)}."
        ),
    ),
    Finding(
        Status.ONE_MODE,
        "The values show one mode: no valley deeper than chance parts the fitted components. They "
        "describe the shape of the density, and are no evidence of separate populations.",
        lambda frame: f"For heavy tails, try {call('fit', 'lognormal')}.",
    ),
    Finding(
        Status.VANISHING_COMPONENT,
        _vanishing,
        lambda frame: f"If they are artefacts, use {call('despike')} or mask them.",
    ),
    Finding(
        Status.REPEATED_VALUE,
        lambda frame: (
            f"The single value {frame['repeated_value']:.6g} makes up much of a component."
        ),
        "If it is a fill value or the end of the instrument's range, mask it.",
    ),
    Finding(Status.QUANTISED, _quantised),
    Finding(Status.OVERLAP, _overlap),
    Finding(
        Status.POOR_FIT,
        lambda frame: (
            "The mixture fits the values poorly: its distribution function is off by up to "
            f"{frame['marginal_misfit']:.2f}."
        ),
        lambda frame: (
            f"Look at the plot, and try {option('components', _one_more(frame))} or "
            f"{option('subordinator', 'lognormal')}."
        ),
    ),
    *findings.EXTREMES,
    *findings.TREND,
    *findings.CORRELATION,
    Finding(
        Caution.CORRELATION_MISFIT,
        _correlation_misfit,
        lambda frame: (
            f"Try another {option('correlation')}."
            if frame.kind.correlation.nugget
            else f"Try {option('nugget', True)}."
        ),
        lambda frames: _poor_correlations(frames).any(-1) | (_unresolved(frames) > 0),
    ),
    Finding(
        Caution.RULES_DISAGREE,
        lambda frame: (
            "The indicator's correlation is not exponential: runs give a length of "
            f"{_by_rule(frame, 'runs'):.3g}{frame.unit('lag')} and the correlation "
            f"{_by_rule(frame, 'correlation'):.3g}{frame.unit('lag')}."
        ),
        lambda frame: (
            f"Stray labels cut runs short: try {option('method', 'correlation')} with "
            f"{option('nugget', True)}."
            if _by_rule(frame, "runs") < _by_rule(frame, "correlation")
            else "The pattern is more regular than the model's."
        ),
        _rules_disagree,
    ),
    *findings.INTERVALS,
)
