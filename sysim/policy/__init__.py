"""What an association policy sees, returns and is."""

from sysim.policy._base import Options, Policy
from sysim.policy._decision import Decision
from sysim.policy._observation import Cells, Observation

__all__ = ["Cells", "Decision", "Observation", "Options", "Policy"]
