"""From users' splits over their candidates to a feasible solution (Section IV-C).

The price iteration solves the multiflow problem, and its smoothing leaves some demand on every
link. To meet (17), the paper keeps only each user's best link. Under multiflow only the negligible
links are dropped. Splits have shape (M, users).
"""

from dataclasses import replace

import numpy as np

from sysim.core import Floats, Ints
from sysim.optim._allocate import allocate_with_split
from sysim.optim._candidate_links import CandidateLinks
from sysim.optim._problem import in_columns
from sysim.optim._solution import Solution

MIN_SPLIT = 0.01
"""Under multiflow, a link that would carry less of its user's rate is dropped."""


def single_cell_split(links: CandidateLinks, choice: Ints) -> Floats:
    """The split that puts each user wholly on its candidate number `choice`, of shape (users,)."""
    return (links.valid & (np.arange(len(links.valid))[:, None] == choice)).astype(float)


def pruned(split: Floats, least: float) -> Floats:
    """`split` without the links under `least` times their user's largest, scaled to sum to 1."""
    split = split * (split >= least * split.max(axis=0))
    return split / np.maximum(split.sum(axis=0), 1e-300)


def final_solution(
    links: CandidateLinks, split: Floats, load: Floats, interference_price: Floats, in_use: Ints
) -> Solution:
    """The solution for a split and loads, by the exact rate map rather than its table.

    A user's flows are ordered by size, except that its present serving cell stays first if it is
    still in use: the first column is the serving cell, and reordering would cause a handover.

    Args:
        links: The candidate links.
        split: Shape (M, users).
        load: Shape (cells,). The share of full power that each cell radiates.
        interference_price: Shape (cells,). Passed on in the solution.
        in_use: Shape (M, users), from `link_penalties`.
    """
    problem, used = links.problem, split > 0
    rank, flows = split + (in_use == 2) * used, used.sum(axis=0).max(initial=1)
    if flows == 1:
        order = rank.argmax(axis=0)[:, None]
    else:
        order = np.argsort(-rank, axis=0, kind="stable")[:flows].T
    split = in_columns(split.T, order)
    columns = np.where(split > 0, in_columns(problem.candidates, order), -1)
    solution = allocate_with_split(problem, columns, split, load)
    return replace(solution, interference_price=interference_price)
