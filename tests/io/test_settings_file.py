"""The settings files that sarfocus writes."""

import yaml

from sarfocus.io.settings_file import read_config, settings_from, write_settings


def test_settings_that_were_edited_are_no_longer_sarfocus_s_own(tmp_path):
    path = tmp_path / "a.yaml"
    write_settings(path, "# Ice index 1.78 ± 0.01\nversion: 1\nice_index: 1.7\n", "fit")
    assert settings_from("fit").matches(path) and not settings_from("calibrate").matches(path)
    assert read_config(path).ice_index == 1.7
    text = path.read_text("utf-8")
    for edited in (
        text + "# Mine\n",
        text + "squint: 2\n",
        text.replace("version: 1\n", ""),
        text.replace(": 1.7", ": 1.8"),
        text.partition("# Written")[0],
    ):
        path.write_text(edited, "utf-8")
        assert not settings_from("fit").matches(path)


def test_the_template_is_yaml_with_the_defaults(cli):
    text = cli("template").out
    settings = yaml.safe_load(text)
    assert (settings["min_confidence"], settings["window"]) == (0.8, "hann")
    assert settings["system_delay"] is None and settings["conjugate"] is None
    assert isinstance(settings["reader"], dict) and " One of intersection, " in text
