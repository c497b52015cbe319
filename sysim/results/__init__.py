"""Results: the HDF5 files of runs, their summary, figures and reports."""
