"""Feature maps ψ for Algorithm 1."""

from ._models.events import Events
from ._models.features import Bilinear, Canonical, Dense, Mixture
from ._models.quadrature import Quadrature

__all__ = ["Bilinear", "Canonical", "Dense", "Events", "Mixture", "Quadrature"]
