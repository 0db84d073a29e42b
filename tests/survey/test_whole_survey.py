"""From simulated pulses to a dated, levelled survey, and what a second run then does."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from campaigns.survey import MAP, SMALL, SURFACE, score

import sarfocus
from sarfocus.commands import batch_job


@pytest.mark.usefixtures("undrawn_report")
def test_a_batch_ties_its_lines_and_keeps_every_file_in_step(tmp_path, monkeypatch, warned):
    drawn = []
    monkeypatch.setattr(
        batch_job, "draw_figure", lambda *given: (drawn.append(given), given[2].touch())
    )
    config, folder = SMALL.write(tmp_path), tmp_path / "products"
    config.write_text(config.read_text() + "defaults: {threads: 1}\n")
    result = sarfocus.batch(config)
    scores = score(SMALL, folder)
    assert scores["matched, %"] > 90 and scores["wrong matches"] == 0
    assert scores["worst age, % out"] < 2 and scores["ages within their uncertainty, %"] == 100
    assert scores["worst gain, dB out"] < 1 and scores["and at worst"] < 2
    line = xr.load_dataset(folder / "N2.nc")
    bed = SMALL.bed(*SMALL.place("N2", line["distance"].values))
    assert abs(line["bed_hydraulic_head"] - (SURFACE - 0.083 * bed)).median() < 0.2
    table = pd.read_csv(folder / "N2.csv")
    np.testing.assert_allclose(table["bed_reflectivity_db"], line["bed_reflectivity_db"], atol=0.01)
    campaign = pd.read_csv(*result.bedmap3, skiprows=18)
    assert list(campaign["trajectory_id"].unique()) == SMALL.names

    monkeypatch.setattr("sarfocus.preprocessing.opening.open_line", None)
    place = SMALL.place("E1", np.array(600.0))
    point = "Ash,{},{},{}".format(*MAP(*place, inverse=True), SMALL.depth(8, *place))
    (folder / "E1.horizon-guide.csv").write_text(f"name,longitude,latitude,depth\n{point}\n")
    drawn.clear()
    assert not sarfocus.batch(config).failed
    assert {job.name for job, kind, _ in drawn if kind == "horizons figure"} == set(SMALL.names)
    ash = pd.read_csv(folder / "E2.horizons.csv").query("name == 'Ash'")
    true = SMALL.depth(8, *SMALL.place("E2", ash["distance"].to_numpy()))
    assert len(ash) > 100 and np.abs(ash["depth"] - true).max() < 3
    np.testing.assert_allclose(ash["age"], SMALL.age(SMALL.shares[8]), rtol=0.02)
    database = sqlite3.connect(folder / "survey.gpkg")
    rows = database.execute("SELECT DISTINCT line, age FROM horizons WHERE name = 'Ash'").fetchall()
    database.close()
    assert rows == [(name, ash["age"].iloc[0]) for name in SMALL.names]

    def stamps():
        return {path: path.stat().st_mtime_ns for path in folder.glob("[EN]*")}

    before = stamps()
    sarfocus.batch(config)
    assert stamps() == before and not warned
    config.write_text(config.read_text().replace("csv, bedmap3", "csv"))
    sarfocus.batch(config)
    assert warned == [
        "the batch file does not ask for survey.bedmap3.csv, which may now be out of date"
    ]
