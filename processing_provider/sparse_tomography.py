"""The toolbox algorithm `sparsetomography`."""

from ..algorithms.workflows.specs.sparse_tomography import SparseTomographyOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = SparseTomographyOptions
