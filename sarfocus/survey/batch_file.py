"""A batch file, checked whole and turned into jobs."""

import glob
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from sarfocus.guides import GUIDE_KINDS
from sarfocus.io.fingerprints import inputs_of
from sarfocus.io.guide_files import guide_beside
from sarfocus.io.outputs import check_distinct, check_outputs
from sarfocus.io.settings_file import anchor_paths, commented_defaults
from sarfocus.io.yaml_file import Document, read_yaml
from sarfocus.settings import Settings
from sarfocus.settings.validation import (
    FormatVersion,
    InvalidValue,
    Location,
    Model,
    plain_key,
    unknown_key,
)
from sarfocus.survey.jobs import CROSSOVERS_NAME, SURVEY_FILES, Job, Outputs

MOST_JOBS = 20_000
_LINE_KEYS = ("name", "input")

_OR_EMPTY = BeforeValidator(lambda value: value or {})
_Overrides = Annotated[dict[str, Any], _OR_EMPTY]
_LineEntry = Annotated[
    dict[str, Any], BeforeValidator(lambda v: {"input": v} if isinstance(v, str) else v)
]


class _BatchFile(Outputs):
    version: FormatVersion = 1
    output_dir: Path
    gis_spacing: float | None = Field(None, ge=0, le=1e6)
    overwrite: bool = False
    defaults: _Overrides = Field(default_factory=dict)
    lines: list[_LineEntry] = Field(min_length=1)
    variants: Annotated[dict[str, _Overrides], _OR_EMPTY] = Field(default_factory=dict)

    @classmethod
    def nested(cls) -> list[tuple[str, type[Model]]]:
        return [("defaults", Settings)]


def read_jobs(path: Path, overwrite: bool = False) -> list[Job]:
    return jobs_of(read_yaml(path), path.parent, overwrite, path)


def jobs_of(document: Document, base: Path, overwrite: bool, path: Path | None = None) -> list[Job]:
    """Settings apply in the order defaults, line, variant. Relative paths start at `base`.

    `overwrite` holds for every job, whatever the file says. `path` is the file, if there is one.
    """
    batch = document.parse(_BatchFile)
    overwrite = overwrite or batch.overwrite
    outputs = Outputs.parse(batch.model_dump(include=set(Outputs.model_fields)))
    blank = Job(
        "",
        (base,),
        base / batch.output_dir.expanduser(),
        Settings(),
        outputs,
        "",
        batch.gis_spacing,
    )
    defaults = _apply(document, ("defaults",), blank, batch.defaults)

    jobs: list[tuple[Location, Job]] = []
    for number, entry in enumerate(batch.lines):
        place: Location = ("lines", number)
        own = {
            plain_key(key): value for key, value in entry.items() if plain_key(key) in _LINE_KEYS
        }
        overrides = {key: value for key, value in entry.items() if plain_key(key) not in own}
        line = _apply(document, place, defaults, overrides)
        variants = {
            f"_{name}": _apply(document, ("variants", name), line, changes)
            for name, changes in batch.variants.items()
        }
        given = own.get("input")
        patterns = given if isinstance(given, list) and given else [given]
        matches = [
            path for pattern in patterns for path in _sources(document, place, base, pattern)
        ]
        for sources in [tuple(matches)] if isinstance(given, list) else zip(matches):
            for suffix, job in (variants or {"": line}).items():
                name = own.get("name", sources[0].stem)
                _check_name(document, place, name, suffix)
                job = replace(job, name=name + suffix, sources=sources, variant=suffix[1:])
                jobs.append((place, replace(job, settings=anchor_paths(job.settings, base))))
            if len(jobs) > MOST_JOBS:
                raise document.error(
                    f"over the limit of {MOST_JOBS:,} jobs; split the batch", place
                )
    _check_collisions(document, jobs)
    found = [job.changed({"overwrite": True}) if overwrite else job for _, job in jobs]
    _check_files(found, path, overwrite or defaults.settings.overwrite)
    return found


def template() -> Iterator[str]:
    """A batch file with every default."""
    yield "version: 1"
    yield "# Relative paths start at this file's folder."
    yield "output_dir: out"
    yield "# Least metres between a line's points in survey.gpkg. Default: 0, or more if need be."
    yield "gis_spacing: null"
    yield from commented_defaults(Outputs)
    yield "# One job for each matching file. A line may have a name, and settings of its own."
    yield "lines:"
    yield '  - input: "data/*.h5"'
    yield "# Every line is run once for each variant, as in {uniform: {no_firn: true}}."
    yield "variants: {}"
    yield "defaults:"
    yield from commented_defaults(Settings, "  ")


def _apply(document: Document, place: Location, job: Job, changes: dict[str, Any]) -> Job:
    known = [*Settings.model_fields, *Outputs.model_fields, *(_LINE_KEYS * (place[0] == "lines"))]
    for key in changes:
        if plain_key(key) not in known:
            raise document.error(unknown_key(key, known), (*place, key))
    wanted = {
        plain_key(key): value
        for key, value in changes.items()
        if plain_key(key) in Outputs.model_fields
    }
    rest = {key: value for key, value in changes.items() if plain_key(key) not in wanted}
    try:
        outputs = Outputs.parse(job.outputs.model_dump() | wanted)
        return replace(job, settings=job.settings.updated(rest), outputs=outputs)
    except InvalidValue as error:
        raise document.error(str(error), place + error.location) from None


def _sources(document: Document, place: Location, base: Path, pattern: Any) -> list[Path]:
    """A plain name that is missing fails its own job later; a pattern must match now."""
    if not isinstance(pattern, str):
        raise document.error("a line needs one input; add 'input: FILE'", place)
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
        raise document.error(f"input {pattern!r} matches no file in {base}; check it", place)
    return [base / match for match in sorted(matches)]


def _check_name(document: Document, place: Location, name: Any, suffix: str) -> None:
    if (
        not isinstance(name, str)
        or name in ("", ".", "..")
        or re.search(r"[/\\\x00-\x1f]", name + suffix)
    ):
        raise document.error(
            f"the name {f'{name}{suffix}'!r} is not a plain file name, and could leave the output "
            "folder; choose one without slashes",
            place,
        )
    if len((name + suffix).encode(errors="replace")) > 200:
        raise document.error("a name is longer than 200 bytes; shorten it", place)


def _check_files(jobs: list[Job], path: Path | None, overwrite: bool) -> None:
    """Refuse a batch that would lose a file. `overwrite` is for the files of the whole survey."""
    survey = {jobs[0].folder / name: kind for name, kind in SURVEY_FILES.items()}
    every, guarded = dict(survey), {} if overwrite else dict(survey)
    for job in jobs:
        every |= job.files
        guarded |= {} if job.settings.overwrite else job.files
    inputs = (each for job in jobs for each in inputs_of(job.sources, job.settings))
    check_distinct(every, itertools.chain([path], inputs))
    check_outputs(guarded, (), overwrite=False)


def _check_collisions(document: Document, jobs: list[tuple[Location, Job]]) -> None:
    """Letter case is ignored, as it is on the disks of most laptops."""

    def key(path: Path) -> str:
        return unicodedata.normalize("NFC", str(path)).casefold()

    taken = {key(path.resolve()): "an input" for _, job in jobs for path in job.sources}
    folder = jobs[0][1].folder.resolve()
    taken[key(folder / CROSSOVERS_NAME)] = "the survey's crossovers"
    for place, job in jobs:
        for name, path in job.settings.files.items():
            kind = f"{name.replace('_', ' ')} file"
            if not path.is_file():
                raise document.error(f"the {kind} {path} does not exist; check it", place)
            taken[key(path.resolve())] = f"a {kind}"
        for kind in GUIDE_KINDS:
            guide = key(folder / guide_beside(job.product, kind).name)
            if taken.get(guide, "").startswith("the output"):
                raise document.error(
                    f"the guide of {job.name} collides with {taken[guide]}; rename one", place
                )
            taken[guide] = f"the guide of {job.name}"
        for path in (job.product, *job.extras.values()):
            if other := taken.get(key(folder / path.name)):
                message = (
                    f"{path.name} from {job.source} collides with {other}; give each its own name"
                )
                raise document.error(message, place)
            taken[key(folder / path.name)] = f"the output from {job.source}"
