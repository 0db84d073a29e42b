"""Every public name explains itself, and its example does what it shows."""

import doctest
import inspect
import shutil
import warnings

import pytest
from docstring_parser import DocstringStyle, parse
from manuals.reference import preamble
from scenes import ROOT

import sarfocus
from sarfocus.commands import keywords as typed
from sarfocus.settings.uses import USES

NAMES = [name for name in sarfocus.__all__ if name != "__version__"]


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("checkout"), {}
    for name in ("configs", "data"):
        shutil.copytree(ROOT / name, folder / name)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec(preamble(), names)
        yield names


@pytest.mark.parametrize("name", NAMES)
def test_the_example_gives_what_it_shows(name, checkout):
    text = inspect.getdoc(getattr(sarfocus, name))
    example = doctest.DocTestParser().get_doctest(text, dict(checkout), name, None, 0)
    assert any(each.want for each in example.examples)
    report = []
    with warnings.catch_warnings(action="ignore", category=sarfocus.SarfocusWarning):
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not report, "".join(report)


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_and_field_is_described(name):
    thing = getattr(sarfocus, name)
    docstring = parse(inspect.getdoc(thing), DocstringStyle.NUMPYDOC)
    described = {n.strip("* ") for each in docstring.params for n in each.arg_name.split(",")}
    if inspect.isfunction(thing):
        assert described == set(inspect.signature(thing).parameters)
        assert docstring.returns.description
    else:
        assert described >= set(getattr(thing, "__annotations__", ()))


def test_help_gives_a_setting_s_type_default_and_unit():
    text = " ".join(inspect.getdoc(sarfocus.focus).split())
    assert "squint : float, default 0.0 Centre of the beam" in text
    assert "forward. In degrees. window" in text
    assert "depth : (min, max, step), optional Depths to focus" in text
    assert "surface. In m. Default: the whole record." in text
    assert 'window : {"none", "hann", "hamming", "blackman"}, default \'hann\'' in text
    assert "layers : list of (thickness, index), optional Firn layers" in text
    assert "swath_angle" not in text


def test_a_function_with_its_own_default_does_not_show_the_usual_one():
    assert inspect.signature(sarfocus.focus).parameters["aperture"].default is None
    assert inspect.signature(sarfocus.horizons).parameters["aperture"].default is ...
    assert "Default: as wide as" in " ".join(inspect.getdoc(sarfocus.horizons).split())


@pytest.mark.parametrize("name", sorted(set(USES) & set(NAMES)))
def test_the_typed_keywords_are_the_settings_that_are_used(name):
    annotation = getattr(sarfocus, name).__annotations__["settings"]
    keywords = getattr(typed, annotation.removeprefix("Unpack[").removesuffix("]"))
    assert keywords.__optional_keys__ == set(USES[name]) and not keywords.__required_keys__
