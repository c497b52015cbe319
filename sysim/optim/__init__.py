"""Joint user association and interference optimisation, on plain arrays.

After Kim, Ford, Qi and Rangan, "Joint Interference and User Association Optimization in Cellular
Wireless Networks". Equation numbers in this package are that paper's.
"""

from sysim.optim._allocate import allocate
from sysim.optim._problem import Problem, shannon, strongest
from sysim.optim._solution import Prices, Solution

__all__ = ["Prices", "Problem", "Solution", "allocate", "shannon", "strongest"]
