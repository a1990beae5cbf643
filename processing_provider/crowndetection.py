"""The toolbox algorithm `crowndetection`."""

from ..algorithms.workflows.specs.crowndetection import CrownDetectionOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = CrownDetectionOptions
