"""What each command's help begins with: examples, and the options that most people need."""

from typing import NamedTuple


class Lead(NamedTuple):
    common: str  # flags, between spaces
    examples: tuple[str, ...]


LEADS = {
    "info": Lead("--config --json", ("info line.h5", "info line.nc --peak 450:420")),
    "calibrate": Lead("--output --config", ("calibrate line.h5 -o calibration.yaml",)),
    "fit": Lead(
        "--output --along --depth --firn-air-content --config",
        ("fit line.h5 --along 400:500 --depth 380:460 -o fitted.yaml",),
    ),
    "focus": Lead(
        "--output --firn-air-content --aperture --depth --along --config",
        (
            "focus line.h5 -o line.nc",
            "focus line.h5 -o part.nc --firn-air-content 15 --aperture 60 --along 200:800",
        ),
    ),
    "pick": Lead(
        "--output --bed-guide --bed-range --firn-air-content --config",
        ("pick line.nc -o picked.nc --bed-range 600:800", "pick echogram.mat -o bed.csv"),
    ),
    "view": Lead("--bed-guide --horizon-guide", ("view line.nc",)),
    "swath": Lead(
        "--output --swath-angle --surface-dem --firn-air-content --config",
        ("swath array.h5 -o swath.nc --swath-angle 20",),
    ),
    "horizons": Lead(
        "--output --horizon-guide --firn-air-content --depth --along --config",
        ("horizons line.h5 -o layers.nc",),
    ),
    "plot": Lead(
        "--output --along --depth --bed --elevation --equalise --width",
        (
            "plot line.nc -o bed.pdf --bed --elevation --width single",
            "plot line.h5 line.nc -o before_after.png --equalise",
        ),
    ),
    "doppler": Lead(
        "--output --along --bed-depth --firn-air-content",
        ("doppler line.h5 -o doppler.png --along 200:1200",),
    ),
    "export": Lead(
        "--output --format --min-confidence",
        ("export line.nc -o bed.csv", "export layers.nc -o horizons.csv --format horizons"),
    ),
    "batch": Lead("--dry-run --force", ("batch season.yaml --dry-run", "batch season.yaml")),
    "template": Lead("--batch", ("template > settings.yaml", "template --batch > season.yaml")),
    "simulate": Lead("--output", ("simulate scene.yaml -o simulated.h5",)),
    "ray": Lead(
        "--height --ground-range --target-depth --layer",
        ("ray --height 500 --ground-range 1000 --target-depth 2150 --layer 150:1.5",),
    ),
    "paper": Lead("--output --format", ("paper -o figures --format pdf",)),
}
