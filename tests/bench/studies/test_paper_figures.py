import csv

from support import near
from wpmec_bench import reproduce
from wpmec_bench.studies import paper_figures


def test_reproduce_writes_both_figures_with_five_schemes_and_three_readings(tmp_path, monkeypatch):
    for name, values in (("fig2", [2, 3]), ("fig3", [4e5, 6e5])):
        field, _, label = paper_figures.FIGURES[name]
        monkeypatch.setitem(paper_figures.FIGURES, name, (field, values, label))
    files = reproduce(tmp_path, 2, jobs=1)
    assert (
        {*files}
        == {*tmp_path.iterdir()}
        == {tmp_path / f"fig{n}.{kind}" for n in (2, 3) for kind in ("csv", "png", "pdf")}
    )
    rows = list(csv.DictReader((tmp_path / "fig2.csv").read_text().splitlines()))
    assert len(rows) == 3 * 2 * 5
    assert all(float(row["over_joint"]) >= 1 and row["failed"] == "0" for row in rows)
    assert [float(row["energy_per_slot"]) for row in rows[-5:]] == near(
        [270.9311, 173808.6, 400.7707, 2446.14, 275.4452], 1e-6
    )
