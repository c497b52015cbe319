"""A scheduler: sysim run small --set scheduler.name=examples/equal_rate_scheduler.py"""

import sysim


class EqualRate(sysim.Scheduler):
    """Serves whoever has had the least, so that a cell's users all get the same rate."""

    def priority(self, tti):
        return 1 / (1 + tti.average_bps)
