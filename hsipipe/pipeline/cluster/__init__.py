"""Where a run's tasks go, and how much memory each may take."""

from hsipipe.pipeline.cluster.computing import computing_on, needed_for, within_budget
from hsipipe.pipeline.cluster.section import Cluster, check_cluster
from hsipipe.pipeline.cluster.visibility import require_visible

__all__ = ["Cluster", "check_cluster", "computing_on", "needed_for", "require_visible", "within_budget"]
