"""Turn a batch file into jobs, and check all of it before any work starts.

Settings apply in the order defaults, line, variant. An error names its line in the file.
"""

import contextlib
import glob
import itertools
import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sarfocus.errors import SarfocusError
from sarfocus.io.fingerprints import inputs_of
from sarfocus.io.guide_files import guide_beside
from sarfocus.io.outputs import check_distinct, check_outputs
from sarfocus.io.settings_file import anchor_paths, commented_defaults
from sarfocus.io.yaml_file import Document, read_yaml
from sarfocus.settings import Settings
from sarfocus.settings.uses import GUIDES
from sarfocus.settings.validation import FormatVersion, InvalidValue, Model, plain_key, unknown_key
from sarfocus.survey.cores import Chronology, Core
from sarfocus.survey.jobs import Batch, Job, Outputs

MOST_JOBS = 20_000  # more is likely a pattern that matches too much
_LONGEST_NAME = 200  # bytes; file systems allow 255, and the endings need some
_LINE_KEYS = ("name", "input")

_OR_EMPTY = BeforeValidator(lambda value: value or {})
_Overrides = Annotated[dict[str, Any], _OR_EMPTY]
_LineEntry = Annotated[
    dict[str, Any], BeforeValidator(lambda v: {"input": v} if isinstance(v, str) else v)
]


class _Spacing(Model):
    spacing: float | None = Field(gt=0)


class _BatchFile(Outputs):
    version: FormatVersion = 1
    output_dir: Path
    gis_spacing: float | None = Field(None, ge=0, le=1e6)
    cores: Annotated[tuple[Core, ...], BeforeValidator(lambda value: value or ())] = ()
    bedmap3: _Overrides = Field(default_factory=dict)
    overwrite: bool = False
    defaults: _Overrides = Field(default_factory=dict)
    lines: list[_LineEntry] = Field(min_length=1)
    variants: Annotated[dict[str, _Overrides], _OR_EMPTY] = Field(default_factory=dict)

    @classmethod
    def nested(cls) -> list[tuple[str, type[Model]]]:
        return [("defaults", Settings)]


def read_batch(config: Path | Mapping[str, Any], overwrite: bool = False) -> Batch:
    """Return what a batch file asks for, or a dictionary of its keys.

    Relative paths start at the file's folder, or for a dictionary at the current one. `overwrite`
    holds for every job, whatever the file says.
    """
    if isinstance(config, Path):
        document, path, base = read_yaml(config), config, config.parent
    else:
        keys = json.loads(json.dumps(dict(config), default=_as_in_yaml))
        document, path, base = Document("the batch", keys, {}), None, Path()
    batch = document.parse(_BatchFile)
    outputs = Outputs.parse(batch.model_dump(include=set(Outputs.model_fields)))
    folder = base / batch.output_dir.expanduser()
    blank = Job("", (), folder, Settings(), outputs)
    with _blaming(document, "defaults"):
        defaults = _overridden(blank, batch.defaults)

    placed: list[tuple[int, Job]] = []  # each with the number of its entry in `lines`
    for number, entry in enumerate(batch.lines):
        with _blaming(document, "lines", number):
            line = _overridden(defaults, entry, _LINE_KEYS)
            variants = {}
            for name, changes in batch.variants.items():
                with _blaming(document, "variants", name):
                    variants[f"_{name}"] = _overridden(line, changes)
            for job in _jobs_of_line(entry, variants or {"": line}, base):
                placed.append((number, job))
                if len(placed) > MOST_JOBS:
                    raise InvalidValue(f"over the limit of {MOST_JOBS:,} jobs; split the batch")
    _check_collisions(document, placed)
    overwrite = overwrite or batch.overwrite
    jobs = [job.changed({"overwrite": True}) if overwrite else job for _, job in placed]
    cores = [
        core.model_copy(update={"ages": base / core.ages.expanduser()}) for core in batch.cores
    ]
    _check_cores(document, cores, jobs)
    read = [path, *(core.ages for core in cores)]
    _check_files(jobs, read, overwrite or defaults.settings.overwrite)
    with _blaming(document, "bedmap3"):
        return Batch(jobs, cores, *_bedmap_header(batch.bedmap3), batch.gis_spacing)


def template() -> Iterator[str]:
    """Yield the lines of a batch file that has every default."""
    yield "version: 1"
    yield "# Relative paths start at this file's folder."
    yield "output_dir: out"
    yield "# Least metres between a line's points in survey.gpkg. Default: 0, or more if need be."
    yield "gis_spacing: null"
    yield from commented_defaults(Outputs)
    yield "# To date horizons, as in [{name: K1, latitude: -79.1, longitude: 100.2, ages: k1.csv}]."
    yield "cores: []"
    yield "# Bedmap3's header, and any spacing of its rows, as in {project: FISS, spacing: 20}."
    yield "bedmap3: {}"
    yield "# One job for each matching file. A line may have a name, and settings of its own."
    yield "lines:"
    yield '  - input: "data/*.h5"'
    yield "# Every line is run once for each variant, as in {uniform: {no_firn: true}}."
    yield "variants: {}"
    yield "defaults:"
    yield from commented_defaults(Settings, "  ")


def _as_in_yaml(value: object) -> Any:
    """Return a path or a NumPy value in the form that a YAML file would give it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise SarfocusError(
        f"the batch holds a {type(value).__name__}, and its workers read only files; save that "
        "as one, and give its path"
    )


@contextlib.contextmanager
def _blaming(document: Document, *place: str | int) -> Iterator[None]:
    """Give any InvalidValue that the block raises the line number of a place in the file."""
    try:
        yield
    except InvalidValue as error:
        raise document.error(str(error), place + error.location) from None


def _jobs_of_line(entry: dict[str, Any], variants: dict[str, Job], base: Path) -> Iterator[Job]:
    """Yield a job for each file that an entry of `lines` matches, and each variant's suffix."""
    keys = {plain_key(key): value for key, value in entry.items()}
    given = keys.get("input")
    if given and isinstance(given, list):  # the channels of one line
        inputs = [tuple(path for pattern in given for path in _matching_files(base, pattern))]
    else:
        inputs = [(path,) for path in _matching_files(base, given)]
    for sources, (suffix, job) in itertools.product(inputs, variants.items()):
        name = _checked_name(keys.get("name", sources[0].stem), suffix)
        settings = anchor_paths(job.settings, base)
        yield replace(job, name=name, sources=sources, settings=settings, variant=suffix[1:])


def _overridden(job: Job, changes: dict[str, Any], other_keys: tuple[str, ...] = ()) -> Job:
    """Return a job with some of its settings and outputs changed. `other_keys` are passed over."""
    settings, outputs = {}, job.outputs.model_dump()
    for key, value in changes.items():
        if plain_key(key) in Outputs.model_fields:
            outputs[plain_key(key)] = value
        elif plain_key(key) in Settings.model_fields:
            settings[key] = value
        elif plain_key(key) not in other_keys:
            known = [*Settings.model_fields, *Outputs.model_fields, *other_keys]
            raise InvalidValue(unknown_key(key, known), (key,))
    return replace(job, outputs=Outputs.parse(outputs), settings=job.settings.updated(settings))


def _matching_files(base: Path, pattern: Any) -> list[Path]:
    """Return the files that an input names.

    A pattern must match now, but a plain name that is missing only fails its own job later.
    """
    if not isinstance(pattern, str):
        raise InvalidValue("a line needs one input; add 'input: FILE'")
    literal = base / Path(pattern).expanduser()
    if literal.exists() or not re.search(r"[*?[]", pattern):
        return [literal]
    # Brackets in a name are more usual than in a pattern, so they are first taken as they stand.
    pattern = str(Path(pattern).expanduser())
    parts = Path(pattern).parts
    known = max((n for n in range(len(parts)) if base.joinpath(*parts[:n]).exists()), default=0)
    within = str(Path(*map(glob.escape, parts[:known]), *parts[known:]))
    tries = (pattern.replace("[", "[[]"), within, pattern)
    found = (glob.glob(each, root_dir=base, recursive=True) for each in tries)  # noqa: PTH207
    matches = next(filter(None, found), [])
    if not matches:
        raise InvalidValue(f"input {pattern!r} matches no file in {base}; check it")
    return [base / match for match in sorted(matches)]


def _checked_name(name: Any, suffix: str) -> str:
    whole = f"{name}{suffix}"
    if not isinstance(name, str) or name in ("", ".", "..") or re.search(r"[/\\\x00-\x1f]", whole):
        raise InvalidValue(
            f"the name {whole!r} is not a plain file name, and could leave the output folder; "
            "choose one without slashes"
        )
    if len(whole.encode(errors="replace")) > _LONGEST_NAME:
        raise InvalidValue(f"a name is longer than {_LONGEST_NAME} bytes; shorten it")
    return whole


def _check_cores(document: Document, cores: list[Core], jobs: list[Job]) -> None:
    if cores and not any(job.outputs.horizons for job in jobs):
        raise document.error("cores date the horizons, so add 'horizons: true'", ("cores",))
    for number, core in enumerate(cores):
        if core.name in (each.name for each in cores[:number]):
            raise document.error(
                f"two cores are named {core.name!r}; rename one", ("cores", number)
            )
        Chronology.read(core.ages)


def _bedmap_header(given: dict[str, Any]) -> tuple[dict[str, str], float | None]:
    """Return the values of Bedmap3's header, and the spacing of its rows."""
    if not given:
        return {}, None
    from sarfocus.io.exports.bedmap import HEADER_KEYS  # slow to import

    header, spacing = {}, None
    for key, value in given.items():
        if plain_key(key) == "spacing":
            spacing = _Spacing.parse({"spacing": value}).spacing
        elif plain_key(key) not in HEADER_KEYS:
            raise InvalidValue(unknown_key(key, [*HEADER_KEYS, "spacing"]), (key,))
        elif isinstance(value, dict):
            raise InvalidValue(f"{key} should be text; put it in quotes", (key,))
        elif value is not None:
            parts = value if isinstance(value, list) else [value]
            header[HEADER_KEYS[plain_key(key)]] = "; ".join(map(str, parts))
    return header, spacing


def _check_files(jobs: list[Job], read: list[Path | None], overwrite: bool) -> None:
    """Refuse a batch that would lose a file. `overwrite` is for the files of the whole survey."""
    survey = {path: kind for job in jobs for path, kind in job.survey_files.items()}
    every = dict(survey)
    guarded = {} if overwrite else dict(survey)
    for job in jobs:
        every |= job.files
        if not job.settings.overwrite:
            guarded |= job.files
    inputs = (each for job in jobs for each in inputs_of(job.sources, job.settings))
    check_distinct(every, itertools.chain(read, inputs))
    check_outputs(guarded, (), overwrite=False)


def _check_collisions(document: Document, jobs: list[tuple[int, Job]]) -> None:
    """Refuse two files of one name. Letter case is ignored, as on the disks of most laptops."""

    def key(path: Path) -> str:
        return unicodedata.normalize("NFC", str(path)).casefold()

    taken = {key(path.resolve()): "an input" for _, job in jobs for path in job.sources}
    folder = jobs[0][1].folder.resolve()
    for name in {path.name for _, job in jobs for path in job.survey_files}:
        taken[key(folder / name)] = f"the survey's {Path(name).stem}"
    for number, job in jobs:
        with _blaming(document, "lines", number):
            for name, path in job.settings.files.items():
                kind = f"{name.replace('_', ' ')} file"
                if not path.is_file():
                    raise InvalidValue(f"the {kind} {path} does not exist; check it")
                taken[key(path.resolve())] = f"a {kind}"
            for kind in GUIDES:
                guide = key(folder / guide_beside(job.product, kind).name)
                if (other := taken.get(guide)) and other.startswith("the output"):
                    raise InvalidValue(f"the guide of {job.name} collides with {other}; rename one")
                taken[guide] = f"the guide of {job.name}"
            for path in job.files:
                if other := taken.get(key(folder / path.name)):
                    raise InvalidValue(
                        f"{path.name} from {job.source} collides with {other}; give each its own "
                        "name"
                    )
                taken[key(folder / path.name)] = f"the output from {job.source}"
