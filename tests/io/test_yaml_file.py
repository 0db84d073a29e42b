import pytest

from sarfocus import SarfocusError
from sarfocus.io.settings_file import commented_defaults, read_config
from sarfocus.io.yaml_file import dump_yaml, parse_yaml
from sarfocus.settings import Settings


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
        return read_config(tmp_path / "a.yaml")

    return call


def test_values_are_what_the_user_meant(read):
    settings = read(
        "reader: {carrier_frequency: 150e6, echo: no}\nlooks: 010\nlayers:\n  - 100:1.3\n"
        "depth: 10:30:5\nconjugate: no\nno_bed: yes\nwindow: none\nspacing: ~\n"
    )
    assert (settings.reader.carrier_frequency, settings.reader.echo) == (150e6, "no")
    assert (settings.looks, settings.layers, settings.depth) == (10, ((100, 1.3),), (10, 30, 5))
    assert (settings.conjugate, settings.no_bed) == (False, True)
    assert (settings.window, settings.spacing) == ("none", None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_letter_case(read, encoding):
    settings = read(
        "# 40° wide\r\nAperture: 40\r\nice-index: 1.7\r\nPATH: Small_Angle\r\n", encoding
    )
    assert (settings.aperture, settings.ice_index, settings.path) == (40, 1.7, "small-angle")


def test_a_firn_path_starts_at_the_file(read, tmp_path):
    assert read("firn: cores/a.csv").firn == tmp_path / "cores" / "a.csv"


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("aperture: 1\nsquint: 2\naperture: 3", "line 3: duplicate key 'aperture'"),
        ("aperture: 1\nAperture: 3", "line 2: duplicate key"),
        ("squint: 2\napperture: 3", "line 2: unknown key 'apperture'; did you mean 'aperture'"),
        ("reader:\n  ecko: a", "line 2: unknown key 'ecko'; did you mean 'echo'"),
        ("\nice_index: 0.5", "line 2: ice_index '0.5' should be greater than or equal to 1"),
        ("layers:\n- 100:1.3\n- 20", "line 3: layers '20' should be THICKNESS:INDEX"),
        ("aperture: .nan", "line 1: aperture"),
        ("depth: 30:10:5", "runs backwards"),
        ("no_firn: true\nlayers: [100:1.3]", "keep one"),
        ("version: 2", "upgrade sarfocus"),
        ("aperture: [1", "not valid YAML"),
        ("- 1", "key: value"),
        ("aperture: 1\n---\nsquint: 2", "several YAML documents"),
        ("aperture: !!python/object/apply:os.getcwd []", "tag .* is not allowed"),
        ("a: &a [*a]", "no anchor"),
        (LAUGHS, "limit of 200,000 values"),
        ("a: " + "[" * 30, "nested deeper"),
        ("a: " + "[" * 200_000, "nested deeper"),
        ("a: 1\nb: *c", "line 2: .* no anchor"),
        ("a: 1\n<<: 2", "line 2: '<<' should name a mapping"),
        ("[a]: 1", "a key must be plain text"),
        (r'firn: "C:\temp\new"', "a backslash in double quotes"),
        ("#" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(read, text, cause):
    with pytest.raises(SarfocusError, match=cause):
        read(text)


def test_the_template_gives_every_default(read):
    settings = read("\n".join(commented_defaults()))
    assert settings.model_fields_set == set(Settings.model_fields)
    assert "system_delay: null" in commented_defaults()  # or no time zero would be sought
    assert settings.plain() == Settings().plain()


@pytest.mark.parametrize("firn", [{"no_firn": True}, {"layers": [(1 / 3, 1.25), (5, 1.5)]}])
def test_settings_survive_being_written(read, firn):
    settings = Settings.parse({"depth": (-1e-7, 30.1, 0.1), "reader": {"clearance": 0}} | firn)
    assert read(dump_yaml(settings.plain())).plain() == settings.plain()


def test_a_later_choice_of_firn_replaces_an_earlier_one():
    layered = Settings().updated({"no_firn": True}).updated({"layers": ["5:1.2"]})
    assert layered.firn_layers == ((5, 1.2),)
    assert layered.updated({"no_firn": "no"}).firn_layers == ((5, 1.2),)
    assert layered.updated({"no_firn": "yes"}).firn_layers == ()


def test_names_stay_text_and_merges_are_made():
    text = "a: &a {name: 20121023_01, 010: ~}\nb:\n  <<: [*a, {name: x, c: no}]\n  010: '~'\n---\n"
    assert parse_yaml(text, "it").data == {
        "a": {"name": "20121023_01", "010": None},
        "b": {"name": "20121023_01", "010": "~", "c": "no"},
    }
