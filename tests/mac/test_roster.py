"""The lists of each cell's links, against sorting all links afresh."""

import numpy as np
import pytest

from sysim.mac.records import LINK, USER
from sysim.mac.tti.roster import Roster

CELLS, USERS, END = 5, 400, 10


@pytest.mark.parametrize("flows", [1, 3])
def test_a_cell_lists_its_started_links_by_user_id_after_any_changes(flows):
    random = np.random.default_rng(flows)
    links, users, user_id = np.zeros((USERS, flows), LINK), np.zeros(USERS, USER), np.arange(USERS)
    links["cell"] = -1
    roster = Roster(CELLS, links, user_id)
    for change in range(150):  # cells fill up from nothing, so they run out of room on the way
        rows = random.choice(USERS, 300 if change == 120 else random.integers(1, 6), replace=False)
        if change % 3 == 0:  # these users leave, and later ones take their rows
            links["cell"][rows] = -1
            roster.update(rows, links, user_id)
            user_id[rows] = user_id.max() + 1 + np.arange(len(rows))
        links["cell"][rows] = [random.permutation(CELLS + 1)[:flows] - 1 for _ in rows]
        links["start"][rows] = random.choice([0, 5, END], (len(rows), flows))
        roster.update(rows, links, user_id)

        since = random.choice([0, 5, END], CELLS)
        expected = sorted(
            (cell, user_id[row], row, flow)
            for (row, flow), cell in np.ndenumerate(links["cell"])
            if cell >= 0 and links["start"][row, flow] <= since[cell] < END
        )
        running = roster.running(since, END, users, np.zeros((0, 0)))
        listed = running[["cell", "row", "flow"]].tolist()
        assert listed == [(cell, row, flow) for cell, _, row, flow in expected]
        counts = np.bincount(running["cell"], minlength=CELLS)
        assert (roster.sharing == counts)[since < END].all()
