"""Checks of a fit's assumptions. Each gives a finding: verdict, evidence and remedy."""

from recapture.diagnostics.check import check_fit
from recapture.diagnostics.findings import Finding, Findings

__all__ = ["Finding", "Findings", "check_fit"]
