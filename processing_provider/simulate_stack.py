"""The toolbox algorithm `simulatestack`."""

from ..algorithms.workflows.specs.simulate_stack import SimulateStackOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = SimulateStackOptions
