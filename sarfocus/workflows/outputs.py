"""What each job reads and what it writes, for the check that no file is lost."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from sarfocus.guides import GUIDE_KINDS
from sarfocus.io import kinds
from sarfocus.io.fingerprints import checksum
from sarfocus.io.guide_files import guide_beside
from sarfocus.io.outputs import Kind
from sarfocus.io.rasters import sidecars
from sarfocus.settings import Settings

_EXPORTS = {".csv": kinds.PICKS, ".mat": kinds.ECHOGRAM, ".tif": kinds.MAP, ".tiff": kinds.MAP}


def inputs_of(sources: Iterable[Path], settings: Settings) -> Iterator[Path]:
    """Yield the files that a job may read: its sources, their links and guides, and its tables."""
    from sarfocus.io.hdf5 import linked_files

    for source in filter(Path.is_file, sources):
        yield from (source, *linked_files(source))
        yield from (guide_beside(source, kind) for kind in GUIDE_KINDS)
    for path in settings.files.values():
        yield from (path, *sidecars(path))


def inputs_of_scene(scene: Path | Mapping[str, object] | None) -> Iterator[Path]:
    """Yield a scene's file, and any table that it names."""
    from sarfocus.io.yaml_file import read_yaml

    folder, keys = Path(), scene
    if isinstance(scene, Path):
        yield scene
        folder, keys = scene.parent, read_yaml(scene).data
    if isinstance(keys, Mapping):
        yield from (folder / value for value in keys.values() if isinstance(value, str | Path))


def pick_kind(source: Path, target: Path) -> Kind:
    """Return what `pick` writes. A product that has horizons keeps them."""
    if target.suffix.lower() == ".csv":
        return kinds.PICKS
    return kinds.HORIZONS if kinds.HORIZONS.matches(source) else kinds.PRODUCT


def export_kind(source: Path, target: Path, template: str | None) -> Kind:
    """Return what `export` writes. The file that the source was made from is never of that kind."""
    from sarfocus.io.hdf5 import holds, open_hdf5
    from sarfocus.io.swath_file import holds_swath

    if template:
        return kinds.BEDMAP if template == "bedmap3" else kinds.HORIZON_TABLE
    kind = _EXPORTS.get(target.suffix.lower(), kinds.SEGY)
    if kind == kinds.PICKS:
        return kinds.SWATH_POINTS if holds_swath(source) else kind
    if kind.matches(target) and holds(source):
        with open_hdf5(source) as file:
            if file.attrs.get("input_sha256") == checksum(target).result():
                return Kind(f"an export of {source.name}, which was made from it,", lambda _: False)
    return kind
