"""The settings that describe an input: where its quantities are, and its receivers' errors."""

from typing import Annotated, Literal

from pydantic import Field

from sarfocus.settings.validation import Choice, Model, setting

_NameOrNumber = Annotated[float | str | None, Field(union_mode="left_to_right")]


class Reader(Model):
    """Where a foreign HDF5 file keeps each quantity. A number stands for a constant."""

    echo: str | None = setting(None, "Dataset of echoes, or of their real part.")
    echo_imag: str | None = setting(None, "Dataset of the imaginary part, if it is separate.")
    axes: Annotated[Literal["pulse-sample", "sample-pulse"] | None, Choice] = setting(
        None, "Axis order as h5py shows it: pulse-sample or sample-pulse."
    )
    twtt: str | None = setting(None, "Dataset of two-way times.")
    sample_rate: float | None = setting(None, "Hz; replaces the step of twtt.", gt=0)
    start_time: float | None = setting(None, "First sample's two-way time, s; replaces twtt's.")
    latitude: _NameOrNumber = setting(None, "Dataset of WGS84 latitudes.")
    longitude: _NameOrNumber = setting(None, "Dataset of WGS84 longitudes.")
    x: _NameOrNumber = setting(None, "Dataset of local eastings.")
    y: _NameOrNumber = setting(None, "Dataset of local northings.")
    altitude: _NameOrNumber = setting(None, "Dataset of antenna heights.")
    clearance: _NameOrNumber = setting(
        None, "Dataset of heights above the surface; 0 on the ground."
    )
    time: str | None = setting(None, "Dataset of pulse times.")
    roll: _NameOrNumber = setting(None, "Dataset of roll angles.")
    pitch: _NameOrNumber = setting(None, "Dataset of pitch angles.")
    heading: _NameOrNumber = setting(None, "Dataset of headings.")
    carrier_frequency: _NameOrNumber = setting(
        None, "Hz, or the dataset or attribute that holds it."
    )
    bandwidth: _NameOrNumber = setting(None, "Hz, or the dataset or attribute that holds it.")
    chirp_duration: _NameOrNumber = setting(
        None, "s, of a raw chirp; negative if it falls. 0 if none."
    )
    replica: str | None = setting(None, "Dataset of the recorded chirp.")
    receiver_offset: str | None = setting(None, "Dataset of an array's receiver positions.")
    transmitter_offset: str | None = setting(None, "Dataset of its transmitter positions.")
    channel_name: str | None = setting(None, "Dataset of its channels' names.")
    crs: str | None = setting(None, "The map projection of x and y, such as EPSG:3031.")
    units: dict[str, str] = setting({}, "Units by quantity, as in {twtt: us, altitude: ft}.")


class ChannelError(Model):
    """What one receiver does to its echoes, from some moment until its next entry."""

    channel: Annotated[str, Field(coerce_numbers_to_str=True)]  # a name, or a number from 1
    gain: float = Field(default=0.0, ge=-100, le=100)  # dB
    phase: float = 0.0  # degrees
    delay: float = Field(default=0.0, ge=-1e-5, le=1e-5)  # of the envelope alone, s
    from_time: float | None = None  # s since 1970
    from_pulse: int = Field(default=0, ge=0)
