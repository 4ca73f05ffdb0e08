"""Fields drawn from the models."""

from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.fields import simulate

__all__ = ["GaussianSampler", "simulate"]
