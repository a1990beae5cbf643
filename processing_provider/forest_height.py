"""The toolbox algorithm `forestheight`."""

from ..algorithms.workflows.specs.forest_height import ForestHeightOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = ForestHeightOptions
