"""The toolbox algorithm `foreststructure`."""

from ..algorithms.workflows.specs.forest_structure import ForestStructureOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = ForestStructureOptions
