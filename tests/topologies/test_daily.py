"""The generated series."""

from datetime import timedelta

import numpy as np
import pytest

from topologies import InputError, load_demands, load_network
from topologies.load import load_series

RING = load_network("ring:4")


def rates(options, **more):
    series = load_series(f"daily:total=120M,{options}", RING, **more)
    return np.array([[demand.bandwidth_bps for demand in matrix.demands] for matrix in series])


def test_matrices_follow_each_other_over_the_days():
    series = load_series("daily:days=3,step=90", RING)
    assert len(series) == 48
    assert set(np.diff([matrix.time for matrix in series])) == {timedelta(minutes=90)}
    assert [matrix.minute for matrix in series[15:18]] == [1350, 0, 90]


def test_the_seed_decides_and_a_longer_series_begins_with_the_shorter():
    assert (rates("count=9,seed=3")[:5] == rates("count=5", seed=3)).all()
    assert (rates("count=5,seed=4") != rates("count=5,seed=3")).all()


def test_the_day_swings_around_the_gravity_matrix_and_peaks_in_the_afternoon():
    day = rates("days=1,noise=0,bursts=0,swing=0.4")
    mean = [demand.bandwidth_bps for demand in load_demands("gravity:total=120M", RING)]
    assert day.mean(axis=0) == pytest.approx(mean, abs=1)
    assert day.max(axis=0) / mean == pytest.approx(1.4, abs=0.01)
    assert set(day.argmax(axis=0)) <= set(range(12, 19))


def test_noise_and_bursts_are_as_large_as_asked():
    flat = rates("count=1,swing=0,noise=0,bursts=0")
    noisy = rates("count=500,swing=0,noise=0.3,bursts=0") / flat
    assert (np.log(noisy).std(), noisy.mean()) == pytest.approx((0.3, 1), abs=0.02)
    bursty = rates("count=500,swing=0,noise=0,bursts=0.1") / flat
    assert (bursty > 1).mean() == pytest.approx(0.1, abs=0.02)
    assert (bursty[bursty > 1].min(), bursty.max()) == pytest.approx((2, 5), abs=0.05)


def test_it_is_scaled_and_gives_day_profiles_like_any_series():
    assert (rates("count=3", scale=2) == 2 * rates("count=3")).all()
    assert {len(demand.profile.starts) for demand in load_demands("daily", RING)} == {24}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("dais=1", "did you mean 'days'"),
        ("days=0", "days must be from 1 to"),
        ("days=1,count=2", "not both"),
        ("step=1441", "step must be from 1 to 1,440"),
        ("noise=nan", "noise must be a number from 0 to 2"),
        ("bursts=often", "bursts must be a number from 0 to 1, not 'often'"),
        ("days=9999,step=1", "cannot make 14,398,560 matrices"),
        ("pairs=13", "daily:pairs=N"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        load_series(f"daily:{options}", RING)
