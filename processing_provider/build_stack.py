"""The toolbox algorithm `buildstack`."""

from ..algorithms.workflows.specs.build_stack import BuildStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = BuildStackOptions
