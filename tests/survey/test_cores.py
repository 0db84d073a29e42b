import numpy as np
import pytest

import sarfocus
from sarfocus.survey.cores import Chronology


def read(tmp_path, text):
    (tmp_path / "k.csv").write_text(text, "utf-8")
    return Chronology.read(tmp_path / "k.csv")


@pytest.mark.parametrize(
    "text",
    [
        "depth,age,uncertainty\n100,1500,30\n400,9000,180\n",
        "100 1500 30\n400 9000 180\n",
        "Core K1, 2019\nAge (ka BP);Depth (m);2 sigma\n9,0;400;0,18\n1,5;100;0,03\n",
        "Depth ice/snow [m]\tAge [ka BP]\tGas age [ka BP]\tAge unc [a]\n"
        "100\t1.5\t1.2\t30\n400\t9\t8\t180",
        "depth (km),age (yr),age_error (%)\n0.1,1500,2\n0.2,,\n0.4,9000,2\n",
        "depth_m,age_calkaBP,age_err\n100,1.5,0.03\n400,9,0.18\n",
        "Depth\tAge_kyrBP\tMCE (yr)\tAccumulation (m/yr)\n100\t1.5\t30\t0.1\n400\t9\t180\t0.1\n",
        "depth_m,age_years,±\n100,1500,30\n400,9000,180\n",
    ],
)
def test_a_table_of_ages_as_people_save_it(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text), [[100, 400], [1500, 9000], [30, 180]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("depth,year\n10,1950\n20,1890\n", "ages that fall at a depth of 20 m, on line 3"),
        ("depth,density\n10,400\n20,500\n", "needs columns headed"),
        ("depth,age\n10,0.1\n900,12\n", "890 m of ice in 11.9 years"),
        ("depth,age\n10,100\n", "two depths"),
        ("depth,age\n-10,100\n-20,200\n", "below the surface"),
        ("depth,age,ice age\n10,100,90\n20,200,190\n", "2 columns that could be the age"),
    ],
)
def test_a_table_that_cannot_date_is_refused(tmp_path, text, cause):
    with pytest.raises(sarfocus.SarfocusError, match=f"k.csv .*{cause}"):
        read(tmp_path, text)


def test_an_age_s_uncertainty_joins_the_core_s_and_the_depth_s(tmp_path):
    core = read(tmp_path, "depth,age,error\n100,1000,30\n200,2000,\n300,4000,30\n")
    found = core.date(np.array([99, 150, 250, 299, 301]), np.array([1, 4, 2, 2, 1]))
    expected = [[np.nan, 1500, 3000, 3980, np.nan], [np.nan, 50, 50, 50, np.nan]]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("cores: [{name: K, x: 1, y: 2, ages: k.csv}]", "line 3.*add 'horizons: true'"),
        ("horizons: true\ncores: [{name: K, latitude: 1, ages: k.csv}]", "and a longitude"),
        ("horizons: true\ncores: [{name: K, x: 1, y: 2, ages: gone.csv}]", "gone.csv"),
        ("horizons: true\ncores: [&k {name: K, x: 1, y: 2, ages: k.csv}, *k]", "two cores"),
        ("bedmap3: {projekt: FISS}", "line 3.*did you mean 'project'"),
        ("bedmap3: {spacing: -1}", "spacing"),
    ],
)
def test_a_survey_s_keys_are_checked_before_any_work(tmp_path, keys, cause):
    (tmp_path / "k.csv").write_text("0,0\n100,1000\n")
    (tmp_path / "b.yaml").write_text(f"output_dir: out\nlines: [a.h5]\n{keys}\n")
    with pytest.raises(sarfocus.SarfocusError, match=cause):
        sarfocus.batch(tmp_path / "b.yaml")
    assert not (tmp_path / "out").exists()
