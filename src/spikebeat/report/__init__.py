"""Any result as terminal tables, JSON, CSV and pages."""

from spikebeat.report.cohort import Failure, Summary, summarise
from spikebeat.report.folder import read_subject, write_cohort, write_subject

__all__ = ["Failure", "Summary", "read_subject", "summarise", "write_cohort", "write_subject"]
