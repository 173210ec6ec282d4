"""Whether `time.equilibrate` was too early, and what it should be. docs/reference/results.md gives the method."""

from fddft_mpi.measures.equilibration.warning import TOPIC, equilibration_warnings

__all__ = ["TOPIC", "equilibration_warnings"]
