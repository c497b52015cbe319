"""One moment of a network as a matrix of received powers, and one policy's answer to it."""

from sysim.snapshots._snapshot import Snapshot, load_snapshot
from sysim.snapshots._solution import SnapshotSolution
from sysim.snapshots._solve import solve
from sysim.snapshots._take import snapshot

__all__ = ["Snapshot", "SnapshotSolution", "load_snapshot", "snapshot", "solve"]
