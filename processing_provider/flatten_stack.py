"""The toolbox algorithm `flattenstack`."""

from ..algorithms.workflows.specs.flatten_stack import FlattenStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = FlattenStackOptions
