"""Results that release 0.1.0 pickled look for their class here."""

from alhmc.records.result import Result

__all__ = ["Result"]
