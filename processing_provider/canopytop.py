"""The toolbox algorithm `canopytop`."""

from ..algorithms.workflows.specs.canopytop import CanopyTopOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = CanopyTopOptions
