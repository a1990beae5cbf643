"""The toolbox algorithm `canopytop`."""

from ..algorithms.workflows.specs.canopy_top import CanopyTopOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = CanopyTopOptions
