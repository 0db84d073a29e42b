"""The settings of one job, and how later ones go over earlier. `definitions` lists them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from sarfocus.settings import firn_choices
from sarfocus.settings.definitions import Definitions
from sarfocus.settings.reader import Reader
from sarfocus.settings.validation import Model, plain_key
from sarfocus.settings.values import (
    USUAL_APERTURE,
    WIDEST_ANGLE,
    check_range,
    plain_value,
    usual_firn,
)
from sarfocus.sources import Source


class Settings(Definitions):
    """How to focus a line."""

    retired = ("steep_layers",)

    _check_ranges = field_validator("depth", "along", "bed_range")(check_range)

    @classmethod
    def nested(cls) -> list[tuple[str, type[Model]]]:
        return [("reader", Reader)]

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if abs(self.squint) + self.beam_width / 2 > WIDEST_ANGLE:
            raise ValueError(
                f"aperture {self.beam_width:g} with squint {self.squint:g} reaches past "
                f"{WIDEST_ANGLE:g}° from the vertical; narrow one of them"
            )
        firn_choices.check_together(self.chosen_firn)
        return self

    @property
    def beam_width(self) -> float:
        """The aperture in degrees, or an aircraft's usual one if none is given."""
        return self.aperture or USUAL_APERTURE

    @property
    def chosen_firn(self) -> list[str]:
        """The settings by which the firn was described. An empty `layers` yields to the rest."""
        values = {name: getattr(self, name) for name in firn_choices.CHOICES}
        made = [name for name, value in values.items() if value or isinstance(value, float)]
        return [name for name in made if name in self.model_fields_set]

    @property
    def has_firn(self) -> bool:
        """Whether they say what the firn is, or that there is none. If not, the line decides."""
        return bool(self.chosen_firn) or self.layers is not None

    @property
    def firn_layers(self) -> tuple[tuple[float, float], ...]:
        """`layers`, or those that an air content implies. An air content scales either."""
        if self.chosen_firn == firn_choices.IMPLIED:
            return usual_firn(self.ice_index)
        return self.layers or ()

    @property
    def files(self) -> dict[str, Path]:
        """The settings that name a file."""
        return {name: value for name, value in self if isinstance(value, Path)}

    @property
    def sources(self) -> dict[str, Source]:
        """The settings that name a file, or hold a Dataset in its place."""
        return {name: value for name, value in self if isinstance(value, Source)}

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        """Return these settings with `changes` on top. A new choice of firn replaces the old."""
        given = {plain_key(key): value for key, value in changes.items()}
        old = self.model_dump(exclude_unset=True)
        replaced = set(given) | firn_choices.replaced_by(given)
        new = Settings.parse({name: old[name] for name in old.keys() - replaced} | dict(changes))
        reader = old.get("reader", {}) | new.reader.model_dump(exclude_unset=True)
        return new.model_copy(update={"reader": Reader.parse(reader)}) if reader else new

    def differing(self, other: "Settings", names: Iterable[str]) -> list[str]:
        """Return those of some settings that were given here, and have another value in `other`."""
        given = (name for name in names if name in self.model_fields_set)
        return [name for name in given if getattr(self, name) != getattr(other, name)]

    def with_layers(self, layers: tuple[tuple[float, float], ...]) -> "Settings":
        """Return these settings with the firn spelt out, in place of any other choice of it."""
        if not layers and self.firn_air_content is None:
            return self.updated({"no_firn": True})
        if self.chosen_firn == firn_choices.IMPLIED:
            return self
        return self.updated({"layers": layers, "firn_air_content": self.firn_air_content})

    def without_firn(self) -> "Settings":
        """Return these settings with the firn left for each line to decide."""
        return self.updated({"no_firn": True}).updated({"no_firn": False})

    def with_paths(self, move: Callable[[Path], Path]) -> "Settings":
        """Return these settings with a function applied to the path of each file."""
        return self.model_copy(update={name: move(path) for name, path in self.files.items()})

    def given(self, without: set[str]) -> dict[str, Any]:
        """Return those that were set, and the version, for a file that may be saved anywhere."""
        anchored = self.with_paths(Path.resolve)
        names = (self.model_fields_set | {"version"}) - without
        return {name: value for name, value in anchored.plain().items() if name in names}

    def plain(self) -> dict[str, Any]:
        """Return every setting as it is written in YAML, such that it reads back the same.

        Leave to overwrite holds for one run, so it is never stored.
        """
        return {name: plain_value(value) for name, value in self if name != "overwrite"}
