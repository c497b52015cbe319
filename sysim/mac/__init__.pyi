from .cells import (
    ASLEEP as ASLEEP,
    CONDITIONS as CONDITIONS,
    WAKING as WAKING,
    CellState as CellState,
)
from .coordination import plan_scheme as plan_scheme
from .energy import consumption_notes as consumption_notes, power_model as power_model
from .energy_account import CellTotals as CellTotals
from .energy_settings import EnergySettings as EnergySettings
from .handover import Handovers as Handovers
from .measurement import Measurements as Measurements
from .pending import PendingTtis as PendingTtis
from .plugin import Scheduler as Scheduler, Tti as Tti
from .scheduling import (
    Scheduling as Scheduling,
    UserTotals as UserTotals,
    scheduler_plugin as scheduler_plugin,
)
from .serving import ServingLinks as ServingLinks
from .settings import (
    CoordinationSettings as CoordinationSettings,
    HandoverSettings as HandoverSettings,
    MeasurementSettings as MeasurementSettings,
    SchedulerSettings as SchedulerSettings,
)
from .sleep import Sleep as Sleep
