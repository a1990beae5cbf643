"""The toolbox algorithm `crowndetection`."""

from ..algorithms.workflows.specs.crown_detection import CrownDetectionOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = CrownDetectionOptions
