"""The cost of handovers, which the paper leaves out.

Without one, near ties make many users change cell at every solve. So each link that a user does not
have now carries a penalty, in nepers of the user's rate.
"""

import numpy as np
from numpy.typing import ArrayLike

from sysim.core import Floats, Ints
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._problem import checked


def links_in_use(links: CandidateLinks, current: ArrayLike | None) -> Ints:
    """Shape (M, users): 2 on a user's serving link, 1 on its other present links, and 0 elsewhere.

    Args:
        links: The candidate links.
        current: Shape (users,) or (users, flows). Present cells, serving first, with -1 for none.
    """
    problem = links.problem
    cells = np.asarray(-1 if current is None else current)
    cells = cells if cells.ndim == 2 else cells[..., None]
    cells = checked(
        "current", cells, (problem.users, cells.shape[-1]), np.int64, -1, problem.cells - 1
    )
    same = (links.cell == cells.T[:, None, :]) & links.valid
    return np.add(same.any(axis=0), same[:1].any(axis=0), dtype=np.int8)


def link_penalties(
    links: CandidateLinks, current: ArrayLike | None, charge: ArrayLike
) -> tuple[Ints, Floats]:
    """Which candidate links are in use now, and the penalty for taking each.

    Args:
        links: The candidate links.
        current: As for `links_in_use`.
        charge: One value, or shape (users,). The penalty on a new link.

    Returns:
        Two arrays of shape (M, users). The first is `links_in_use`. The second is the penalty:
        infinite on padding, and zero on present links and for a user who has none.
    """
    in_use = links_in_use(links, current)
    charges = checked("handover_charge", charge, (links.problem.users,), float, 0, 100)
    return in_use, np.where(links.valid, charges * ((in_use == 0) & in_use.any(axis=0)), np.inf)
