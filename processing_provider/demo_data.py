"""The toolbox algorithm `demodata`."""

from ..algorithms.workflows.specs.demo_data import DemoDataOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = DemoDataOptions
