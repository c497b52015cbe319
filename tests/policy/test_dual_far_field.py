"""The price that `dual-pr` puts on interference to users who do not list a cell."""

from dataclasses import replace

import numpy as np
import pytest
from optim.drops import observe

from sysim.policy import make_policy

CELLS, SNR, FAR_SNR = 4, 3.0, 2.0


def lone_users():
    """Each cell has one user, who lists no other cell, and hears a far field."""
    obs = observe(SNR * np.eye(CELLS), np.ones(CELLS, bool), np.arange(CELLS))
    return replace(obs, far_snr=np.full((CELLS, 1), FAR_SNR))


def settled_price(obs):
    """Prices move half way in a round, and there is at least one round in each epoch."""
    policy = make_policy("dual-pr", {"explore_period_s": 0}, seed=0)
    decisions = [policy.associate(replace(obs, time_s=float(epoch))) for epoch in range(15)]
    return decisions[-1].prices["interference"]


def test_cells_pay_what_the_far_field_costs_the_users():
    # If all loads rise together, a user loses this much of log(log2(1 + x)) per unit of load.
    x = SNR / (1 + FAR_SNR) / 10**0.3
    loss = x / (1 + x) / np.log1p(x) * FAR_SNR / (1 + FAR_SNR)
    # The rate table's slope is that of the nearest knot.
    assert settled_price(lone_users()) == pytest.approx(loss, rel=0.01)


def test_nothing_is_paid_where_every_cell_is_listed():
    obs = replace(lone_users(), far_snr=np.zeros((CELLS, 1)))
    assert settled_price(obs) == pytest.approx(0, abs=1e-12)
