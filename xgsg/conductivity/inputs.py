"""Two fields taken apart into populations, and the links that correlate those.

A GSG field is one population. A GMIX field is two, with facies that say which holds each place.
Populations of the two fields that can meet at a place are linked.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from xgsg.conductivity.admissibility import default_cross_model, largest_cross_correlation
from xgsg.errors import check_choice, warn
from xgsg.models import GMIX, GSG, Correlation, Lognormal

FACIES = ("shared", "opposite", "independent")
# Two fits to the same places that see the same facies agree at least this well.
_WEIGHT_GAP, _LENGTH_RATIO = 0.05, 2.0


@dataclass(frozen=True)
class Facies:
    """An indicator field, which is 1 on a share `weight` of places."""

    name: str
    weight: float
    correlation: Correlation | None


@dataclass(frozen=True)
class Population:
    """A GSG field that is seen where its facies' indicator equals `side`, or else everywhere."""

    name: str
    model: GSG
    facies: Facies | None = None
    side: int = 1

    @property
    def share(self) -> float:
        """The share of places that it holds."""
        weight = 1.0 if self.facies is None else self.facies.weight
        return weight if self.side else 1 - weight


@dataclass(frozen=True)
class Link:
    """Two populations whose Gaussian fields have the cross-correlation a rho(h).

    Attributes
    ----------
    rivals
        How many links each of the two has. A field cannot follow several independent ones as
        closely as it can follow one.
    """

    name: str
    first: Population
    second: Population
    strength: float
    cross_model: Correlation | None
    rivals: tuple[int, int] = (1, 1)

    @property
    def is_spatial(self) -> bool:
        """Whether both populations have a correlation."""
        return None not in (self.first.model.correlation, self.second.model.correlation)

    @property
    def correlations(self) -> tuple[Correlation, Correlation, Correlation]:
        """The correlations of the first Gaussian field, of the second, and between them."""
        first, second = (_known(each.model.correlation) for each in (self.first, self.second))
        cross = self.cross_model or default_cross_model(first, second)
        if cross is None and self.strength:
            raise ValueError(
                f"{first!r} and {second!r} suggest no model for their cross-correlation. Give "
                "one as cross_model=, or estimate it with fit_cross_correlation."
            )
        return first, second, cross or first

    @property
    def dilution(self) -> float:
        """The factor by which rivals lower the largest possible cross-correlation."""
        return math.sqrt(math.prod(self.rivals))

    def check_admissible(self, ndim: int) -> None:
        """Refuse a cross-correlation that no fields in so many dimensions can have."""
        strength, dilution = abs(self.strength), self.dilution
        if strength * dilution > 1 + 1e-9:
            raise ValueError(
                "The components of a GMIX model are independent, so another field cannot have a "
                f"cross_correlation of {self.strength:g} with each: its size can be at most "
                f"{1 / dilution:.3g}."
            )
        if not (strength and self.is_spatial):
            return
        first, second, cross = self.correlations
        limit = largest_cross_correlation(first, second, cross, ndim) / dilution
        if strength > limit + 1e-9:
            raise ValueError(
                f"No fields in {ndim}-D with correlations {first!r} and {second!r} can have a "
                f"cross-correlation of {self.strength:g} times {cross!r}: its size "
                f"can be at most {limit:.3g}. Weaken it, or bring the three models closer together."
            )


@dataclass(frozen=True)
class LinkedInputs:
    """The populations of two fields, and their links."""

    first: tuple[Population, ...]
    second: tuple[Population, ...]
    links: tuple[Link, ...]

    @classmethod
    def of(
        cls,
        models: Mapping[str, GSG | GMIX],
        strength: float,
        cross_model: Correlation | None,
        facies: str | None = None,
    ) -> "LinkedInputs":
        """Take two named models apart, and check that they can be so cross-correlated."""
        first, second = (_populations(name, model) for name, model in models.items())
        _check_facies(facies, len(first) > 1 and len(second) > 1)
        if facies in ("shared", "opposite"):
            first, second = _on_common_facies(first, second, is_opposite=facies == "opposite")
            meetings, rivals = list(zip(first, second, strict=True)), (1, 1)
        else:
            meetings = [(one, other) for one in first for other in second]
            rivals = len(second), len(first)
        links = tuple(
            Link(_link_name(one, other), one, other, strength, cross_model, rivals)
            for one, other in meetings
        )
        for link in links:
            link.check_admissible(1)
        return cls(first, second, links)

    @property
    def facies(self) -> tuple[Facies, ...]:
        """The distinct indicator fields."""
        return tuple(dict.fromkeys(each.facies for each in self.first + self.second if each.facies))

    @property
    def correlations(self) -> dict[str, Correlation]:
        """The correlation of every population, link and facies, by its name."""
        return dict(self._correlations())

    def _correlations(self) -> Iterator[tuple[str, Correlation]]:
        for link in self.links:
            names = link.first.name, link.second.name, link.name
            yield from zip(names, link.correlations, strict=True)
        for facies in self.facies:
            yield facies.name, _known(facies.correlation)


def _known(correlation: Correlation | None) -> Correlation:
    if correlation is None:
        raise ValueError(
            "Lags need both models to have a correlation, and a GMIX model an indicator too. Make "
            'them with correlation=xgsg.Exponential(length_scale), say, or fit with method="mom_b".'
        )
    return correlation


def _populations(name: str, model: GSG | GMIX) -> tuple[Population, ...]:
    if isinstance(model, GSG):
        return (Population(name, model),)
    facies = Facies(f"{name}_facies", model.weight, model.indicator)
    parts = zip(model.means, model.variances, model.correlations or (None, None), strict=True)
    components = [GSG(Lognormal(2), math.sqrt(v), mean, rho) for mean, v, rho in parts]
    return tuple(
        Population(f"{name}_{letter}", component, facies, side)
        for letter, component, side in zip("AB", components, (1, 0), strict=True)
    )


def _link_name(*populations: Population) -> str:
    letters = "".join(each.name[-1] for each in populations if each.facies)
    return f"cross_{letters}" if letters else "cross"


def _check_facies(facies: Any, is_needed: bool) -> None:
    if facies is None and is_needed:
        raise ValueError(
            'Two GMIX models need facies=: "shared" if component A of one lies where A of the '
            'other does, "opposite" if it lies where B does, or "independent".'
        )
    if facies is not None:
        check_choice("facies", facies, FACIES)
        if not is_needed:
            raise ValueError("facies= says how two GMIX models lie on each other. Leave it out.")


def _on_common_facies(
    first: tuple[Population, ...], second: tuple[Population, ...], is_opposite: bool
) -> tuple[tuple[Population, ...], tuple[Population, ...]]:
    """Return both fields' populations in matching order, on facies midway between their own."""
    second = second[::-1] if is_opposite else second
    shares = first[0].share, second[0].share
    if abs(shares[0] - shares[1]) > _WEIGHT_GAP:
        raise ValueError(
            f"{first[0].name} holds {shares[0]:.3g} of the places and {second[0].name} holds "
            f"{shares[1]:.3g}, so they are not the same facies. Choose another value of facies=, "
            "or give the two models one weight."
        )
    indicators = [each.facies.correlation for each in (first[0], second[0]) if each.facies]
    common = Facies("facies", sum(shares) / 2, _midway(*indicators))
    one, other = (
        tuple(replace(each, facies=common, side=1 - place) for place, each in enumerate(field))
        for field in (first, second)
    )
    return one, other


def _midway(one: Correlation | None, other: Correlation | None) -> Correlation | None:
    if one is None or other is None:
        return one or other
    if (middle := default_cross_model(one, other)) is None:
        raise ValueError(
            f"Common facies have one indicator, and none lies midway between {one!r} and "
            f"{other!r}. Give both models the same, with dataclasses.replace(model, indicator=...)."
        )
    shorter, longer = sorted([one.integral_scale, other.integral_scale])
    if longer > _LENGTH_RATIO * shorter:
        warn(
            f"The two indicators have integral scales of {shorter:.3g} and {longer:.3g}, so they "
            f"may not describe the same facies. {middle!r} is used for both."
        )
    return middle
