"""The toolbox algorithm `simulatestack`."""

from ..algorithms.workflows.specs.simulatestack import SimulateStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = SimulateStackOptions
