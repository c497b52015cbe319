from ._base import Options as Options, Policy as Policy, take_recorded as take_recorded
from ._checks import Checked as Checked, checked as checked
from ._decision import MAX_FLOWS as MAX_FLOWS, Decision as Decision
from ._loading import (
    POLICY_GROUP as POLICY_GROUP,
    PolicySpec as PolicySpec,
    make_policy as make_policy,
    policy_name as policy_name,
)
from ._observation import Cells as Cells, Observation as Observation, revised as revised
