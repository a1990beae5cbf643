"""The toolbox algorithm `groundheight`."""

from ..algorithms.workflows.specs.ground_height import GroundHeightOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = GroundHeightOptions
