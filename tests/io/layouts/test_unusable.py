"""A file that cannot be used is called what it is, by every command, with a way forward."""

import numpy as np
import pytest
from echograms import Flight, bas, save_matlab

COMMANDS = [["info"], ["focus", "-o", "a.nc"], ["pick", "-o", "a.csv"], ["plot", "-o", "a.png"]]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize(
    ("name", "maker"), [("A.DZT", "GSSI"), ("a.dt1", "Sensors & Software"), ("a.rd7", "MALÅ")]
)
def test_a_maker_s_format(refused, tmp_path, command, name, maker):
    (tmp_path / name).write_bytes(bytes(range(256)) * 20)
    said = refused(command[0], name, *command[1:])
    assert maker in said and "convert it to SEG-Y" in said


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("version", [5, 7])
def test_a_layer_file(refused, tmp_path, command, version):
    row = np.ones(30)
    values = dict.fromkeys(["twtt", "gps_time", "lat", "lon", "quality"], row)
    if version == 5:
        cells = np.array([{"value": row}, {"value": row}], dtype=object)
        values = {"layerData": cells, "GPS_time": row, "Latitude": row, "Longitude": row}
    said = refused(command[0], save_matlab(tmp_path / "a.mat", values, version), *command[1:])
    assert "layer file" in said and "give its frame" in said


@pytest.mark.parametrize("command", ["focus", "calibrate", "doppler", "fit", "swath"])
def test_power_is_sent_to_pick_and_to_nothing_else(refused, tmp_path, command):
    target = {"calibrate": "a.yaml", "doppler": "a.png", "fit": "a.yaml"}.get(command, "b.nc")
    said = refused(command, bas(tmp_path / "a.nc", Flight()), "-o", target)
    assert "power-only echogram (BAS survey netCDF)" in said and said.count("`sarfocus") == 1
    assert "`sarfocus pick`" in said
