"""The toolbox algorithm `stackreport`."""

from ..algorithms.workflows.specs.stack_report import StackReportOptions
from .base import StrataAlgorithm


class Algorithm(StrataAlgorithm):
    options = StackReportOptions
