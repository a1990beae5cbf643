"""The toolbox algorithm `demodata`."""

from ..algorithms.workflows.specs.demodata import DemoDataOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = DemoDataOptions
