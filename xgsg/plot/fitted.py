"""The model of one series of a fit, or a note of why it has none."""

from typing import Any

from xgsg.fitting.flags import Status
from xgsg.fitting.frames import Frames
from xgsg.models import FieldModel
from xgsg.plot import style
from xgsg.plot.labels import plain
from xgsg.plot.series import Series

# The flags below this one are the reasons for having no fit.
_UNFITTED = Status.GAUSSIAN_LIMIT - 1


def model_of(axes: Any, each: Series, subordinator: Any, spatial: bool = True) -> FieldModel | None:
    """Return the model to draw with a series and name it, or say in a note why there is none.

    A `spatial` model is one that has its correlations.
    """
    if each.is_crowded:
        return None
    frame, status = each.frame(subordinator), each.data["status"]
    if frame.has(Status.NO_SPLIT):
        style.note(axes, f"No split: {style.flag_names(status, ~Status.NO_SPLIT)}")
    elif not frame.is_fitted:
        which = "No fit" if each.is_alone else "Some have no fit"
        style.note(axes, f"{which}: {style.flag_names(status, _UNFITTED)}")
    if not frame.is_fitted:
        return None
    if spatial and not frame.model().is_spatial:
        if not frame.has(Status.NO_SPLIT):
            style.note(axes, "No correlation could be fitted")
        return None
    key_model(axes, frame)
    return frame.model()


def key_model(axes: Any, frame: Frames) -> None:
    """Name the model's curve."""
    kind = frame.kind
    family = f", {plain(kind.model_name)}" * (kind.model_name != kind.name)
    style.key(axes, f"{plain(kind.title)} model{family}", **style.MODEL)
