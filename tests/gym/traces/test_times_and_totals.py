"""Times and totals never pass for users, and users that look like them are still read."""

import numpy as np
import pandas as pd
import pytest

from support import near
from wpmec_gym import InputError, read_arrivals, read_channels

RNG, SLOTS = np.random.default_rng(0), np.arange(40)
LOAD, EVENTS = RNG.integers(10_000, 900_000, 40), RNG.exponential(1, 40).cumsum()
MILLISECONDS = (1000 * EVENTS).astype(int)


def table(tmp_path, names, *columns):
    pd.DataFrame(dict(enumerate(columns))).to_csv(tmp_path / "t.csv", index=False, header=names or False)
    return tmp_path / "t.csv"


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (["alice", "bob"], [LOAD, 5000 + 300 * SLOTS]),
        (["alice", "bob"], [1000 * 1.1**SLOTS, LOAD]),
        (["u1", "u2"], [MILLISECONDS, LOAD]),
        (["arrivals"], [[100, 200, 400]]),
        (["part_time", "full_time"], [LOAD, LOAD[::-1]]),
        (["part_time", "full_time"], [[5], [6]]),
        ([f"u{user}" for user in range(300)], [[user + 2, 7] for user in range(300)]),
        (None, [1000 * 1.1**SLOTS, 500 + SLOTS]),
    ],
)
def test_users_that_rise_or_have_odd_names_are_read(tmp_path, names, columns):
    assert read_arrivals(table(tmp_path, names, *columns)) == near(np.transpose(columns), 1e-15)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_rising_user_leaves_no_doubt_beside_a_column_of_slots(tmp_path):
    path = table(tmp_path, ["slot", "alice", "bob"], SLOTS, MILLISECONDS, LOAD)
    assert np.array_equal(read_arrivals(path), np.c_[MILLISECONDS, LOAD])


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        (["alice", "bob"], [LOAD, MILLISECONDS], "'bob'.*only rises"),
        (None, [LOAD, 5000 + 300 * SLOTS], "column 1.*only rises"),
        (["first", "second"], [LOAD, 5000 + 300 * SLOTS], "'second'.*named as times"),
        (["a", "b", "Total"], [LOAD, LOAD, LOAD[::-1]], "'Total'.*totals"),
        (None, [1_500_000_000 + LOAD], "epoch times"),
    ],
)
def test_a_doubtful_column_is_read_with_a_warning_until_it_is_named(tmp_path, names, columns, message, recwarn):
    path = table(tmp_path, names, *columns)
    with pytest.warns(UserWarning, match=message):
        assert read_arrivals(path).T.tolist() == np.array(columns).tolist()
    assert read_arrivals(path, columns=list(range(len(columns)))).shape == (40, len(columns))
    assert not recwarn


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (None, [LOAD, MILLISECONDS]),
        (None, [LOAD, (EVENTS * 0.9).astype(int)]),
        (None, [EVENTS]),
        (None, [1_700_000_000 + MILLISECONDS]),
        (["size", "x"], [LOAD, EVENTS]),
        (["size", "recv_time"], [LOAD, MILLISECONDS]),
        (["size", "hour"], [LOAD, SLOTS]),
    ],
)
def test_a_column_of_times_is_refused(tmp_path, names, columns):
    with pytest.raises(InputError, match="time column with time"):
        read_arrivals(table(tmp_path, names, *columns))


@pytest.mark.filterwarnings("ignore:.*only rises")
def test_a_gain_may_rise_but_times_beside_gains_are_refused(tmp_path):
    np.save(path := tmp_path / "g.npy", gains := np.c_[np.linspace(0.5, 2, 40), LOAD / 4e5])
    assert read_channels(path, values="power")[1] == near(gains, 1e-12)
    np.save(path, np.c_[EVENTS, LOAD * 1e-12])
    with pytest.raises(InputError, match=r"column 0.*index_column"):
        read_channels(path, values="power")
