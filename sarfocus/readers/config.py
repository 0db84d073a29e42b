"""Settings files."""

from pathlib import Path

from sarfocus.errors import warn
from sarfocus.files.checksums import checksum
from sarfocus.files.paths import is_lost_copy
from sarfocus.files.yaml_file import read_yaml
from sarfocus.settings import Settings


def read_config(path: Path) -> Settings:
    """From YAML, or from the settings that a product records."""
    if path.suffix.lower() == ".nc":
        from sarfocus.calibration.findings import measured_settings
        from sarfocus.readers.product_file import open_product  # h5py is slow to import

        with open_product(path) as product:
            guides = {"bed_guide", "horizon_guide"} & set(product.attributes)
            settings = product.settings.updated(dict.fromkeys(guides, path))
            settings = settings.updated(dict.fromkeys(measured_settings(product)))
            if product.attributes.get("firn_source", "given") != "given":
                settings = settings.without_firn()  # it was that line's, and nobody's choice
            recorded = product.attributes.get("firn_air_content_sha256")
        air = settings.firn_air_content
        if isinstance(air, Path) and not air.is_file():
            if not is_lost_copy(air):
                warn(f"{air} is not here, so the air content that {path.name} records is used")
            return settings.updated({"firn_air_content": path})
        if isinstance(air, Path) and checksum(air).result() != recorded:
            warn(f"{air} has changed since {path.name} was made, and is used as it is now")
        return settings
    document = read_yaml(path)
    if document.data is None:
        warn(f"{path} holds no settings; using the defaults")
    return anchor_paths(document.parse(Settings), path.parent)


def anchor_paths(settings: Settings, folder: Path) -> Settings:
    """A path in a file starts at that file's folder."""
    return settings.with_paths(lambda path: folder / path.expanduser())
