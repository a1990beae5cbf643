"""The toolbox algorithm `decomposevelocity`."""

from ..algorithms.workflows.specs.decompose_velocity import DecomposeVelocityOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = DecomposeVelocityOptions
