"""The toolbox algorithm `phasecalibration`."""

from ..algorithms.workflows.specs.phase_calibration import PhaseCalibrationOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = PhaseCalibrationOptions
