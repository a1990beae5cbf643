"""The toolbox algorithm `insarheight`."""

from ..algorithms.workflows.specs.insarheight import InsarHeightOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = InsarHeightOptions
