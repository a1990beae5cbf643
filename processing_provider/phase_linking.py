"""The toolbox algorithm `phaselinking`."""

from ..algorithms.workflows.specs.phase_linking import PhaseLinkingOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = PhaseLinkingOptions
