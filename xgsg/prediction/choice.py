"""The posterior that suits each kind of model."""

from xgsg.models import GMIX, GSG, Correlation, FieldModel, FilteredGSG
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.filtered import FilteredPosterior
from xgsg.prediction.posteriors import (
    Effort,
    GaussianPosterior,
    MixturePosterior,
    Posterior,
    SubordinatedPosterior,
)
from xgsg.prediction.sites import Data


def check_model(model: FieldModel) -> None:
    """Refuse a model that lacks its correlations, or whose posterior is not known."""
    if not isinstance(model, GSG | FilteredGSG | GMIX):
        raise TypeError(
            f"Conditioning on data takes a GSG, filtered or GMIX model, not {type(model).__name__}."
        )
    # This says what is lacking.
    model.gaussian_parts  # noqa: B018


def correlations_of(model: FieldModel) -> list[Correlation]:
    """Return the correlation of each of a model's Gaussian parts."""
    return [p if isinstance(p, Correlation) else p.correlation for p in model.gaussian_parts]


def posterior_of(model: FieldModel, data: Data, effort: Effort) -> Posterior:
    """Return a model's posterior, given data."""
    check_model(model)
    if isinstance(model, FilteredGSG):
        return FilteredPosterior(model, data, effort)
    if isinstance(model, GSG) and model.subordinator.is_gaussian:
        covariance = Covariance(model.gaussian_parts[0])
        return GaussianPosterior(model.location, model.scale, covariance, data, effort)
    if isinstance(model, GSG):
        return SubordinatedPosterior(model, data, effort)
    return MixturePosterior(model, data, effort)
