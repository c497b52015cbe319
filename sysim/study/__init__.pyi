from ._compare import Progress as Progress, run_plan as run_plan
from ._comparison import (
    Comparison as Comparison,
    caveats_of as caveats_of,
    load_comparison as load_comparison,
    on_baselines as on_baselines,
)
from ._csv import csv_text as csv_text
from ._energy import varies_energy as varies_energy
from ._manifest import NAMED as NAMED, RUNS as RUNS
from ._named import Variants as Variants
from ._notes import study_notes as study_notes
from ._plan import (
    DEFAULT_SEEDS as DEFAULT_SEEDS,
    Baseline as Baseline,
    Source as Source,
    Vary as Vary,
    make_plan as make_plan,
)
from ._reproduce import (
    PAPER_FIGURES as PAPER_FIGURES,
    Rates as Rates,
    Reproduction as Reproduction,
    run_paper_cases as run_paper_cases,
)
from ._reproduce_cases import (
    CASES as CASES,
    METHODS as METHODS,
    PAPER_METRICS as PAPER_METRICS,
    SWEPT_CASES as SWEPT_CASES,
)
from ._reproduce_tables import Row as Row, describe_biases as describe_biases, grid as grid
from ._statistics import Interval as Interval
from ._study_file import dotted as dotted
from ._verdict import Verdict as Verdict
from ._worlds import World as World, worlds_of as worlds_of
