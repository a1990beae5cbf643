"""The toolbox algorithm `velocitymap`."""

from ..algorithms.workflows.specs.velocity_map import VelocityMapOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = VelocityMapOptions
