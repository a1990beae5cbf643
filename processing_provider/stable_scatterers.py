"""The toolbox algorithm `stablescatterers`."""

from ..algorithms.workflows.specs.stable_scatterers import StableScatterersOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = StableScatterersOptions
