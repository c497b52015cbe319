import numpy as np
import pytest
from rigs import line, run
from scipy import stats

import sysim

# One cell whose users all get 48 Mbit/s when alone.
ONE_CELL = {
    "layout__rings": 0,
    "layout__sectors": 1,
    "layout__picos_per_macro": 0,
    "macro__power_dbm": 100,
    "fading__model": "none",
    "mobility__model": "static",
    "association__policy": "max-power",
    "association__period_s": "never",
}


SERVICE_S, LOAD = 1.2e6 * 8 / 48e6, 0.5


def downloads(folder, scheduler, seed):
    return run(
        folder,
        seed=seed,
        duration_s=400,
        tti_s=0.004,
        traffic={"model": "ftp1", "file_bytes": 1_200_000},
        users={"count": round(LOAD / SERVICE_S * 20), "mean_stay_s": 20, "stay": "fixed"},
        scheduler__name=scheduler,
        channel__update_period_s=100,
        output__interval_s=100,
        **ONE_CELL,
    ).transfers.sort_values("arrival_s")


def processor_sharing(arrivals_s):
    """When each job ends in an ideal queue that splits its server equally."""
    ends, left, now = np.zeros(len(arrivals_s)), {}, 0.0
    for job, arrival in enumerate([*arrivals_s, np.inf]):
        while left:
            first = min(left, key=left.get)
            step = min(left[first] * len(left), arrival - now)
            done = step == left[first] * len(left)
            now, left = now + step, {k: work - step / len(left) for k, work in left.items()}
            if not done:
                break
            ends[first] = now
            del left[first]
        now, left[job] = arrival, SERVICE_S
    return ends


@pytest.mark.slow
def test_downloads_have_the_processor_sharing_queues_mean_delay(tmp_path):
    runs = [downloads(tmp_path, "proportional-fair", seed).query("complete") for seed in range(6)]
    means = [(done.end_s - done.arrival_s).mean() for done in runs]
    half_width = stats.t.ppf(0.975, len(means) - 1) * stats.sem(means)
    assert half_width < 0.05  # first come, first served would give 0.3 s, not 0.4
    assert np.mean(means) == pytest.approx(SERVICE_S / (1 - LOAD), abs=half_width)


def test_round_robin_ends_each_download_when_an_ideal_shared_server_would(tmp_path):
    transfers = downloads(tmp_path, "round-robin", 0)
    late_s = (transfers.end_s - processor_sharing(transfers.arrival_s))[transfers.complete]
    # Files end on a whole TTI of 4 ms, and nine subbands do not split evenly.
    assert late_s.abs().max() < 0.02
    assert 0 < late_s.mean() < 0.004


def test_a_lone_download_takes_its_size_over_the_rate_and_radiates_only_then(tmp_path):
    scenario = line(
        tmp_path, [0], [10], traffic={"model": "ftp1", "file_bytes": 603_000}, output__interval_s=1
    )
    result = run(tmp_path, scenario)
    transfer = result.transfers.iloc[0]
    assert (transfer.arrival_s, transfer.end_s, transfer.complete) == (0, 0.101, True)
    assert result.summary["energy_j"] == pytest.approx(0.1005 * 1e-3)
    assert result.summary["bits_per_joule"] == pytest.approx(48e6 / 1e-3)


def test_constant_bit_rate_is_carried_and_spare_band_goes_to_others(tmp_path):
    scenario = line(
        tmp_path,
        [0],
        [10] * 4,
        2,
        traffic={"model": "cbr", "rate_bps": 1e7, "packet_interval_s": 0.001},
    )
    result = run(tmp_path, scenario)
    assert result.users.bits.to_numpy() == pytest.approx(2e7)
    assert (result.transfers.end_s - result.transfers.arrival_s).to_numpy() == pytest.approx(0.001)
    assert result.cell_samples.used.to_numpy() == pytest.approx(40 / 48, rel=1e-6)


def test_an_overloaded_queue_accounts_for_every_packet(tmp_path):
    scenario = line(tmp_path, [0], [10], traffic={"model": "cbr", "rate_bps": 96e6})
    result = run(tmp_path, scenario)
    transfers = result.transfers
    assert np.diff(transfers.arrival_s) == pytest.approx(0.02)
    assert len(transfers) == 50
    assert transfers.complete.sum() in (24, 25)  # the first packet comes in the first 20 ms
    assert transfers.delivered_bits.sum() == pytest.approx(result.users.bits.sum())


def test_ftp3_files_are_a_poisson_process_whatever_the_policy(tmp_path):
    def arrivals(policy):
        traffic = {"model": "ftp3", "files_per_user_s": 5, "file_bytes": 10_000}
        result = run(tmp_path, traffic=traffic, users__arrivals="none", association__policy=policy)
        return result.transfers.sort_values(["user_id", "arrival_s"])[["user_id", "arrival_s"]]

    one, other = arrivals("max-power"), arrivals("pico-only")
    assert (one.to_numpy() == other.to_numpy()).all()
    counts = one.groupby("user_id").size()
    assert counts.mean() == pytest.approx(25, abs=3 * np.sqrt(25 / len(counts)))
    assert counts.var() == pytest.approx(25, rel=3 * np.sqrt(2 / len(counts)))


BURSTY = {
    "layout.rings": 1,
    "users.count": 150,
    "duration_s": 0.4,
    "traffic.model": "ftp3",
    "traffic.files_per_user_s": 2,
    "channel.neighbours": 8,
    "association.policy": "max-power",
    "output.interval_s": 0.4,
}


def test_the_far_field_of_a_user_with_no_data_is_that_of_the_present_loads():
    listing_all = sysim.Simulation("hetnet", overrides=BURSTY | {"channel.neighbours": 0})
    with listing_all, sysim.Simulation("hetnet", overrides=BURSTY) as simulation:
        for _ in range(3):
            simulation.step(0.105), listing_all.step(0.105)
            obs, whole = simulation.observe(), listing_all.observe()
            is_far = (whole.neighbours[:, :, None] != obs.neighbours[:, None]).all(axis=2)
            expected = (whole.snr * obs.cells.load[whole.neighbours] * is_far).sum(axis=1)
            assert (obs.backlog_bits == 0).sum() > 20
            assert obs.far_snr[:, 0] == pytest.approx(expected, rel=0.004)  # terms are bfloat16


@pytest.mark.parametrize("flows", [1, 2])
def test_bursts_meet_the_same_interference_whether_or_not_anybody_looks(tmp_path, flows):
    class Strongest(sysim.Policy):
        def associate(self, obs):
            return obs.neighbours[:, :flows]

    settings = {"overrides": BURSTY, "policy": Strongest}
    with sysim.Simulation("hetnet", tmp_path / "watched.h5", **settings) as simulation:
        while not simulation.done:
            simulation.step(0.001)
            simulation.observe()
    watched = sysim.load_result(tmp_path / "watched.h5")
    unwatched = sysim.run("hetnet", tmp_path / "unwatched.h5", **settings)
    assert len(watched.transfers) > 50
    assert watched.transfers.equals(unwatched.transfers)
    assert watched.samples.equals(unwatched.samples)
