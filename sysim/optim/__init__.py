"""The mathematics of Kim, Ford, Qi and Rangan, on plain arrays."""
