import io

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import assay, plate, stacked, two_stage
from tqdm import tqdm

from isoinverse._machine import workers


@pytest.mark.slow
def test_workers_do_not_change_the_result():
    broken = plate(drug=99)[:3]
    screen = stacked([*(plate(seed=drug, drug=drug) for drug in range(20)), broken])
    staged = stacked(two_stage(seed=drug).assign(drug=drug) for drug in range(3))

    def fits(n_jobs):
        def own(dose):  # which cannot be pickled
            return dose**0.1

        fit = {"n_jobs": n_jobs, "rng": 0}
        found = [
            assay(screen, 55, "y ~ own(dose)", groups="drug", fit=fit),
            assay(staged, 0.35, "y ~ x", groups="drug", stage="stage", fit=fit),
        ]
        return pd.concat(r.summary_frame() for r in found), [r.notes for r in found]

    (expected, notes), others = fits(1), [fits(2)]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        others.append(fits(-1))
    for table, own in others:
        pd.testing.assert_frame_equal(table, expected)
        assert own == notes


def test_the_bar_counts_groups(capsys, monkeypatch):
    monkeypatch.setattr(workers, "QUIET_SECONDS", 0)
    screen = stacked(plate(seed=drug, drug=drug) for drug in range(5))
    assay(screen, groups="drug", fit={"progress": False})
    assert capsys.readouterr().err == ""
    assay(screen, groups="drug")
    assert "5/5" in capsys.readouterr().err


def test_the_bar_takes_a_line_of_its_own_inside_the_users():
    with tqdm(total=1, file=io.StringIO()) as outer, workers.progress_bar(1, "run", True) as inner:
        assert abs(inner.pos) == abs(outer.pos) + 1


def test_two_workers_give_the_same_fit():
    screen = stacked([*(plate(seed=drug, drug=drug) for drug in range(3)), plate(drug=9)[:3]])
    one, two = (assay(screen, groups="drug", fit={"n_jobs": n_jobs}) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(one.summary_frame(), two.summary_frame())
    assert one.notes == two.notes
