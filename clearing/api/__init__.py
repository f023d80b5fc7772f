"""The Python API: the workflow, with plain arguments in and DataFrames out."""

from clearing.api.cases import case_from_frames, load_case
from clearing.api.ledger import Ledger
from clearing.api.result import Result
from clearing.audit.findings import AuditReport
from clearing.case.reading import Case

__all__ = ["AuditReport", "Case", "Ledger", "Result", "case_from_frames", "load_case"]
