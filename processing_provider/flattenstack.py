"""The toolbox algorithm `flattenstack`."""

from ..algorithms.workflows.specs.flattenstack import FlattenStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = FlattenStackOptions
