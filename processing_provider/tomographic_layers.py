"""The toolbox algorithm `tomographiclayers`."""

from ..algorithms.workflows.specs.tomographic_layers import TomographicLayersOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = TomographicLayersOptions
