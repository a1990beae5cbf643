"""The toolbox algorithm `importstack`."""

from ..algorithms.workflows.specs.import_stack import ImportStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = ImportStackOptions
