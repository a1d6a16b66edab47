from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from wpmec_gym import InputError, read_arrivals

TABLE = np.array([[120000.5, 0, 7], [3.25, 450000, 8], [1, 2, 900.75], [10, 20, 30]])
CLEAN = "a,b,c\n120000.5,0,7\n3.25,450000,8\n1,2,900.75\n10,20,30\n"
BODY = CLEAN.partition("\n")[2]
START = datetime(2024, 1, 12, 23, 59, 58, tzinfo=UTC)
EVENTS = [(0, 10, "u2"), (0.5, 20, "u10"), (1, 5, "u2"), (2.25, 7, "u10"), (2.75, 1, "u10"), (4, 3, "u2")]
BINNED = [[10, 20], [5, 0], [0, 8], [0, 0], [3, 0]]
LOG = {"time": "when", "size": "size bits", "user": "user", "slot_duration": 1}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_arrivals(tmp_path / "f.csv", **options)

    return write_and_read


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "bom without header": BODY.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "code page": ("Größe der Aufträge\n" + CLEAN).encode("cp1252"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "padded": CLEAN.replace(",", " , "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no header": BODY,
    "title": "Arrivals of 2024, in bits\n\n" + CLEAN,
    "padded title": "Arrivals,,\n,,\n" + CLEAN,
    "title without header": "Arrivals\n" + BODY,
    "units": "a,b,c\nbit,bit,bit\n" + BODY,
    "comments": "# it's \"x\n% y\n" + CLEAN + "# end\n",
    "savetxt header": "# a b c\n" + BODY.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "rows of spaces": CLEAN.replace("\n", "\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("120000.5", '"120,000.5"').replace("450000", '"450,000"'),
    "pandas index": pd.DataFrame(TABLE, columns=list("abc")).to_csv(),
    "pandas defaults": pd.DataFrame(TABLE).to_csv(),
    "pandas index in spaces": pd.DataFrame(TABLE, columns=list("abc")).to_string(),
    "index and slot": pd.DataFrame(TABLE, columns=list("abc")).rename_axis("slot").reset_index().to_csv(),
    "time last": pd.DataFrame(TABLE, columns=list("abc")).assign(t_s=[0, 0.1, 0.2, 0.3]).to_csv(index=False),
    "users from one": pd.DataFrame(TABLE, columns=[1, 2, 3]).to_csv(),
    "spaced names": "user 1 user 2 user 3\n" + BODY.replace(",", " "),
    "slot column": pd.DataFrame(TABLE, columns=list("abc")).to_csv(index_label="Slot"),
    "date column": pd.DataFrame(TABLE, pd.date_range("2024-01-01", periods=4), list("abc")).to_csv(index_label="time"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert np.array_equal(read(FORMS[form]), TABLE)


def log(spell, delimiter=",", events=EVENTS):
    rows = [(spell(START + timedelta(seconds=time)), str(size), user) for time, size, user in events]
    return "\n".join(delimiter.join(row) for row in [(" When", "Size_Bits ", "USER"), *rows])


SPELLINGS = {
    "iso": datetime.isoformat,
    "offsets": lambda t: t.astimezone(timezone(timedelta(hours=t.second % 3))).isoformat(),
    "epoch": lambda t: str(t.timestamp()),
    "epoch ms": lambda t: str(round(t.timestamp() * 1e3)),
    "epoch ns": lambda t: str(round(t.timestamp() * 1e3) * 10**6),
    "seconds": lambda t: str((t - START).total_seconds() + 3.1),
    "us": lambda t: f"{t:%m/%d/%Y %I:%M:%S.%f %p}",
    "german": lambda t: f"{t:%d.%m.%Y %H:%M:%S,%f}",
    "month name": lambda t: f"{t:%a, %d %b %Y %H:%M:%S.%f} GMT",
    "month first": lambda t: f"{t:%B %d, %Y %H:%M:%S.%f}",
    "apache": lambda t: f"[{t:%d/%b/%Y:%H:%M:%S.%f %z}]",
    "javascript": lambda t: f"{t + timedelta(hours=t.second % 2):%a %b %d %Y %H:%M:%S.%f} GMT+0{t.second % 2}00 (Zone)",
    "slashes": lambda t: f"{t:%Y/%m/%d %H:%M:%S.%f}",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_an_event_log_bins_the_same_in_any_spelling_and_order(read, spelling):
    assert np.array_equal(read(log(SPELLINGS[spelling], ";"), **LOG), BINNED)
    assert np.array_equal(read(log(SPELLINGS[spelling], "\t", EVENTS[::-1]), **LOG), BINNED)


def test_events_without_users_are_dealt_in_turn(read):
    text = log(lambda t: f"{t:%Y-%m-%d %H:%M:%S.%f}", " ")
    assert np.array_equal(read(text, time=0, slot_duration=2, num_users=2, bits_per_unit=8), [[16, 8], [8, 8], [0, 8]])


def test_a_series_is_binned_without_losing_a_count(read):
    assert np.array_equal(read("n\n4\n6\n2\n8\n5\n", row_duration=1, slot_duration=2), [[10], [10], [5]])
    assert np.array_equal(read("4\n6\n", row_duration=2, slot_duration=1, num_users=2).sum(axis=1), [2, 2, 3, 3])


DAYS = "t,n\n01/02/2024 10:00,1\n02/02/2024 10:00,2\n"
BY_DAY = {"time": "t", "size": "n", "slot_duration": 86400}


@pytest.mark.parametrize(
    ("text", "options", "message", "settling", "expected"),
    [
        (DAYS, BY_DAY, "row 2.*day_first", {"day_first": True}, [[1], [2]]),
        ("a;b\n5;6\n1,234;7\n", {}, "row 3.*decimal", {"decimal": "."}, [[5, 6], [1234, 7]]),
        ("a;b\n5;6\n1.234;7\n", {}, "row 3.*decimal", {"decimal": "."}, [[5, 6], [1.234, 7]]),
        ("bits\n1,5\n2,25\n", {}, "row 2.*decimal", {"decimal": ","}, [[1.5], [2.25]]),
        ("a,b\n5,\n6,7\n", {}, "row 2.*'b'.*missing", {"missing": "zero"}, [[5, 0], [6, 7]]),
        ("NaN,NaN\n6,7\n", {}, "row 1.*missing", {"missing": "zero"}, [[0, 0], [6, 7]]),
        ("0,5\n1,7\n2,9\n", {}, "row 1.*index_column", {"index_column": True}, [[5], [7], [9]]),
        ("Zeit,a\n0,5\n0.1,7\n0.2,9\n", {}, "row 2.*index_column", {"index_column": True}, [[5], [7], [9]]),
        ("1,2\n5000,7000\n", {}, "row 1.*header", {"header": True}, [[5000, 7000]]),
        ("1,234\n5,678\n", {}, "row 1.*decimal", {"delimiter": ";", "decimal": "."}, [[1234], [5678]]),
        ("bits\n100 000\n250 500\n", {}, "row 2.*delimiter", {"delimiter": ";"}, [[100000], [250500]]),
        ("a\tb\n100.000\t2.500\n", {}, "row 2.*decimal", {"decimal": ","}, [[100000, 2500]]),
        ("0,1,2\n5,7,9\n", {}, "row 1.*header", {"header": True}, [[5, 7, 9]]),
        ("t,n\n45000.0,1\n45001.5,2\n", BY_DAY, "row 2.*time_unit", {"time_unit": "days"}, [[1], [2]]),
        ("slot,n\n0,1\n1,2\n5,3\n", {}, "row 4.*even steps", {"index_column": True}, [[1], [2], [3]]),
    ],
)
def test_an_ambiguity_names_its_row_and_the_option_that_settles_it(read, text, options, message, settling, expected):
    with pytest.raises(InputError, match=message):
        read(text, **options)
    assert np.array_equal(read(text, **options | settling), expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n3\n4,5\n6,7\n", {}, "row 3 has 1 cells"),
        ("9,2\n5,3,4\n6,7,8\n9,1,1\n", {}, "row 1 has 2 cells"),
        ("x,5,6\n7,8,9\n4,4,4\n", {}, "row 1.*'x'"),
        ("a,b\n1,2\noops,oops\n4,5\n", {}, "row 3.*'oops'"),
        ("a,b\n1,2\n#DIV/0!,3\n4,5\n", {}, "row 3.*DIV"),
        ("a,b\n#DIV/0!,#DIV/0!\n3,4\n5,6\n", {}, "row 2"),
        ("a,b\n1,2\n########,4\n5,6\n", {}, "row 3"),
        ("a,b,c\nerr,err,5\n3,4,4\n5,6,4\n", {}, "row 2"),
        ("a,b\n?,?\n3,4\n5,6\n", {}, "row 2"),
        ("bits\n<5\n20\n30\n", {}, "row 2"),
        ("t,u,n\nunknown,bob,7\n1,al,2\n2,al,2\n", BY_DAY, "row 2"),
        ('t,u,n\n0,"abc,1\n1,x,2\n2,"def,3\n3,y,4\n', BY_DAY, "row 2.*quote"),
        ("t,n\nDec 31 23:59:59,1\nJan 1 00:00:01,2\n", BY_DAY, "no year"),
        ("t,n\n24/01/05 10:00,1\n24/01/06 10:00,2\n", BY_DAY, "time_format"),
        ("t,a,b\n0,1,1\n1,1,1\n5,1,1\n", {"columns": ["a"]}, "row 4.*even steps"),
        ("t,u\n0,1\n0,2\n", {"time": 0, "user": 1, "slot_duration": 1, "num_users": 3}, "which are silent"),
        ("a,b\n1,-2\n", {}, "row 2.*negative"),
        ("a,b\n1,inf\n", {}, "row 2.*finite"),
        (",a\n0,5\n1,6\nTotal,11\n", {}, "row 4.*'Total'"),
        ("a,b\n", {}, "no column holds numbers"),
        ('a,b\n1,2\n3,"4\n5,6\n', {}, "quote"),
        ("time,n\n1,2\n", BY_DAY, "unknown time column 't'"),
        ("t,n\n2024-01-01,1\nsoon,2\n2024-01-03,1\n", BY_DAY, "row 3.*'soon'"),
        ("t,n\n2024-01-01,1\n,2\n2024-01-03,1\n", BY_DAY, "row 3"),
        ("t,n\n2024-01-01 10:00Z,1\n2024-01-01 11:00,2\n", BY_DAY, "row 3.*time zone"),
        ("t,n\n1,1\n900000000,2\n", BY_DAY | {"slot_duration": 0.1}, "above the limit"),
        ("a\n1\n", {"slot_duraton": 1}, "did you mean 'slot_duration'"),
    ],
)
def test_nothing_is_dropped_or_misread_in_silence(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="above the limit of 256 MiB"):
        read_arrivals(tmp_path / "big.csv")


def test_a_long_log_loses_no_event_and_its_errors_name_the_right_row(read):
    text = "t,n,u\n\n" + "".join(f"{1.7e9 + row / 100:.2f},{row % 1000},{row % 7}\n" for row in range(20_000))
    arrivals = read(text, time="t", size="n", user="u", slot_duration=1)
    assert (arrivals.shape, arrivals.sum()) == ((200, 7), 20 * 499_500)
    with pytest.raises(InputError, match=r"row 20004.*negative"):
        read(text + "\n1700000200,-1,0\n", time="t", size="n", slot_duration=1)
    assert read(text, time=0, slot_duration=1, skip_rows=19_002).sum() == 1000


def test_a_name_that_starts_like_a_comment_is_data(read):
    assert np.array_equal(read("u,t\n#1,0\n#2,0\n# done\n", time="t", user="u", slot_duration=1), [[1, 1]])


@pytest.mark.parametrize("header", ["id,op,time\n", ""])
def test_columns_that_only_sometimes_look_like_numbers_cost_no_event(read, header):
    rows = [f"{'admin' if row < 150 else row},GET (X11; Linux),{row}\n" for row in range(1000)]
    assert read(header + "".join(rows), time="time" if header else 2, slot_duration=1).sum() == 1000


@pytest.mark.parametrize("header", ["ms,n", "timeMs,n", "Time (msec),n", "time,n\nms,bit"])
def test_a_stated_time_unit_is_used(read, header):
    assert np.array_equal(read(f"{header}\n0,1\n1500,2\n", time=0, size=1, slot_duration=1), [[1], [2]])


def test_a_date_in_its_own_column_counts(read):
    text = "date,t,n\n2024-01-01,10:00:00,1\n2024-01-02,10:00:01,2\n"
    assert np.array_equal(read(text, **BY_DAY), [[1], [2]])


def test_numbered_users_keep_their_columns_and_empty_rows_can_keep_their_slots(read):
    assert np.array_equal(read("t,u\n0,0\n0,2\n0,3\n", time=0, user=1, slot_duration=1, num_users=4), [[1, 0, 1, 1]])
    assert np.array_equal(read("a,b\n5,6\n,\n7,8\n,\n", missing="zero"), [[5, 6], [0, 0], [7, 8]])
