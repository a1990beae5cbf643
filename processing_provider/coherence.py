"""The toolbox algorithm `coherence`."""

from ..algorithms.workflows.specs.coherence import CoherenceOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = CoherenceOptions
