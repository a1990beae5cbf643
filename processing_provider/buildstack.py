"""The toolbox algorithm `buildstack`."""

from ..algorithms.workflows.specs.buildstack import BuildStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = BuildStackOptions
