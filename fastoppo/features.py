"""Feature maps ψ for Algorithm 1."""

from ._models.events import Events
from ._models.factored import Factored
from ._models.features import Bilinear, Canonical, Dense, Mixture
from ._models.quadrature import Quadrature
from ._readers.stages import Stage

__all__ = ["Bilinear", "Canonical", "Dense", "Events", "Factored", "Mixture", "Quadrature", "Stage"]
