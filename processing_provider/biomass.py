"""The toolbox algorithm `biomass`."""

from ..algorithms.workflows.specs.biomass import BiomassOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = BiomassOptions
