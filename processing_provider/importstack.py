"""The toolbox algorithm `importstack`."""

from ..algorithms.workflows.specs.importstack import ImportStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = ImportStackOptions
