"""The toolbox algorithm `specklefilter`."""

from ..algorithms.workflows.specs.speckle_filter import SpeckleFilterOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = SpeckleFilterOptions
