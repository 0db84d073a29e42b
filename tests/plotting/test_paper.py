"""The paper's figures, and the table of solvers."""

import csv

from scenes import SAMPLE

import sarfocus
from sarfocus.simulation.simulator import simulate_pulses


def test_the_overlay_uses_the_papers_line_styles():
    ax = sarfocus.plot_range_doppler(sarfocus.range_doppler(SAMPLE, along=(0, 800)))
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [
        "The bed, traced and made level",
        "Small-angle, uniform: bed at 673 m",
        "Intersection, uniform: bed at 673 m",
        "Intersection, firn: bed at 700 m",
    ]
    assert [line.is_dashed() for line in ax.lines[:3]] == [False, True, True]


def test_the_papers_figures_and_table(cli, tmp_path, monkeypatch):
    def shortened(scene):
        """Figure 4's echoes are not looked at, and its 4 km take most of the time."""
        flight = scene.flight.model_copy(update={"length": 300})
        return simulate_pulses(scene.model_copy(update={"flight": flight}))

    monkeypatch.setattr("sarfocus.simulation.simulator.simulate_pulses", shortened)
    assert cli("paper", "-o", "paper", "--format", "svg", "--dpi", 40).status == 0
    assert "0.2922" in (tmp_path / "paper" / "figure2.svg").read_text()
    assert "Simulated" in (tmp_path / "paper" / "figure4.svg").read_text()
    with (tmp_path / "paper" / "solvers.csv").open() as file:
        errors = {
            (row["layers"], row["method"]): row["angle_error_deg"] for row in csv.DictReader(file)
        }
    assert float(errors["20", "Newton"]) < 1e-9 < 1 < float(errors["2", "small-angle"])
    assert errors["3", "polynomial"] == "refused"
