"""The toolbox algorithm `validateheight`."""

from ..algorithms.workflows.specs.validate_height import ValidateHeightOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = ValidateHeightOptions
