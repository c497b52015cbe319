"""The SimPy processes and the state that they advance."""
