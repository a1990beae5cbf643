"""The toolbox algorithm `phasehistogram`."""

from ..algorithms.workflows.specs.phase_histogram import PhaseHistogramOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = PhaseHistogramOptions
