"""Studies of many runs: comparisons, their statistics and executors."""
