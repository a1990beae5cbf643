"""The toolbox algorithm `geocode`."""

from ..algorithms.workflows.specs.geocode import GeocodeOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = GeocodeOptions
