"""GPS time, which has run ahead of UTC by one second at each leap second since 1980."""

import numpy as np

from sarfocus.numerics import Floats

# The first month after each leap second. None has been added since 2016.
_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = np.array(_MONTHS.split(), "datetime64[s]").astype(float)


def gps_from_utc(time: Floats) -> Floats:
    """Both are in seconds since 1970."""
    return time + np.searchsorted(_LEAPS, time, "right")


def utc_from_gps(time: Floats) -> Floats:
    return time - np.searchsorted(gps_from_utc(_LEAPS), time, "right")
