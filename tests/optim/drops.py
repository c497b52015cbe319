"""Random networks, and a slow account of the model, that share no code with the solver."""

import numpy as np

import sysim
from sysim import optim

BAND_HZ = 1e7


def drop(seed, users, macros=3, picos=12, side_m=500.0, shift_m=0.0):
    """(users, cells) SNRs on a square, and which cells are picos. `shift_m` moves the users."""
    rng = np.random.default_rng(seed)
    is_pico = np.arange(macros + picos) >= macros
    cells = rng.uniform(0, side_m, (len(is_pico), 2))
    places = rng.uniform(0, side_m, (users, 2)) + shift_m * rng.normal(size=(users, 2))
    distance_km = np.linalg.norm(places[:, None] - cells, axis=2).clip(10) / 1e3
    macro_db = 46 - 151.1 - 42.8 * np.log10(distance_km.clip(0.035))
    pico_db = 30 - 155.4 - 37.5 * np.log10(distance_km)
    level_db = np.where(is_pico, pico_db, macro_db) + 97 + rng.normal(0, 8, distance_km.shape)
    return 10 ** (level_db / 10), is_pico


def problem_of(snr, is_pico=None, **more):
    cells = np.shape(snr)[1]
    more.setdefault("bandwidth_hz", np.full(cells, BAND_HZ))
    return optim.Problem(neighbours=np.arange(cells), snr=snr, is_pico=is_pico, **more)


def link_efficiency(problem, load):
    """(users, cells) bit/s/Hz, for a problem that lists every cell in order."""
    disturbs = (problem.carrier[:, None] == problem.carrier) & ~np.eye(problem.cells, dtype=bool)
    noise = 1 + problem.background[:, problem.carrier] + (problem.snr * load) @ disturbs
    return problem.efficiency(problem.snr / noise)


def assert_feasible(problem, solution):
    """Every constraint of section III, to within rounding."""
    slack = 1 + 1e-6
    user, flow = np.nonzero(solution.flow_bps)
    cell, rate = solution.cell[user, flow], solution.flow_bps[user, flow]
    width = solution.bandwidth_hz[user, flow]
    assert np.isfinite(solution.utility) and (rate > 0).all() and (cell >= 0).all()
    assert ((solution.load >= 0) & (solution.load <= 1)).all()
    assert (rate <= width * link_efficiency(problem, solution.load)[user, cell] * slack).all()
    used = np.bincount(cell, width, problem.cells)
    assert (used <= solution.load * problem.bandwidth_hz * slack).all()
    carried = np.bincount(cell, rate, problem.cells)
    assert (carried <= problem.backhaul_bps * slack).all()
    for group, limit in enumerate(problem.group_backhaul_bps):
        assert carried[problem.group == group].sum() <= limit * slack


def observe(snr, is_pico, serving=None, *, user_id=None, backhaul_bps=np.inf, load=1.0, **more):
    """What a policy would see of a network in which every cell is listed."""
    snr = np.asarray(snr, dtype=np.float32)
    users, cells = snr.shape
    serving = np.full(users, -1) if serving is None else np.asarray(serving)
    order = np.argsort(-snr, axis=1, kind="stable").astype(np.int32)
    more = {"time_s": 0.0, "efficiency": optim.shannon, "period_s": 1.0, **more}
    return sysim.Observation(
        cells=sysim.Cells(
            tier=np.where(is_pico, "pico", "macro"),
            position_m=np.zeros((cells, 2)),
            carrier=np.zeros(cells, int),
            bandwidth_hz=np.full(cells, BAND_HZ),
            noise_dbm=np.full(cells, -97.0),
            backhaul_bps=np.zeros(cells) + backhaul_bps,
            available=np.ones(cells, bool),
            load=np.zeros(cells) + load,
            users=np.bincount(serving[serving >= 0], minlength=cells),
        ),
        user_id=np.arange(users) if user_id is None else np.asarray(user_id),
        position_m=np.zeros((users, 2)),
        serving=serving,
        links=serving[:, None],
        backlog_bits=np.full(users, np.inf),
        rate_bps=np.zeros(users),
        neighbours=order,
        snr=np.take_along_axis(snr, order, axis=1),
        far_snr=np.zeros((users, 1)),
        **more,
    )
