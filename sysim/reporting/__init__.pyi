from ._folder import figures_folder as figures_folder
from ._frame import map_frame as map_frame
from ._notebook import plot as plot
from ._paper_figures import paper_figures as paper_figures
from ._preview import plot_world as plot_world
from ._report import load_source as load_source, report as report
from ._run_page import outdated as outdated
