"""The toolbox algorithm `insarheight`."""

from ..algorithms.workflows.specs.insar_height import InsarHeightOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = InsarHeightOptions
