"""Random radargrams with a known bed, painted as power from formulas in a few milliseconds each.

They teach the picker what ten measured lines cannot: every mixture of radar, ice and fault. Levels
are in dB over the noise, depths are in rows under the surface, and lengths along the track in bins.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, grey_erosion, maximum_filter1d, uniform_filter1d

from sarfocus.numerics import Booleans, Floats, decibels
from sarfocus.picking.bed.evidence import Picture

ICE = 1.78
# The rows above the surface vary alike in every kind of lesson. Otherwise the network would tell
# the kinds apart by them, and answer by what is usual in each.
AIR_ROWS = (-0.5, 7)
THINNEST = 3.0  # rows of ice, under which the bed's echo is part of the surface's
# Some hazards would seldom come by chance, so a share of the paintings is set up for each.
TRAPS = {
    "": 0.26,
    "bedless": 0.04,  # layers, however few, of which the last may be the brightest
    "shelf": 0.02,  # whose base lies where a multiple of the surface or of a crust would
    "multiple": 0.05,  # of the surface, with no bed, and however faint or rough
    "lone": 0.065,  # bed, often in a narrow window of depths
    "mirrors": 0.07,  # of which a far brighter one is the bed, often with multiples
    "firn": 0.035,  # bright layers just under the surface, which come and go as a margin does
    "draped": 0.07,  # layers, of the bed's own shape and nearly as bright
    "glimpse": 0.03,
    "fades": 0.04,
    "band": 0.04,  # of debris or temperate ice, or else the bed over an echo from the side
    "tailed": 0.08,  # bright rock of gentle relief, often with multiples
    "outshone": 0.06,  # faint rock, close under a few bright layers
    "margin": 0.04,
    "crust": 0.03,  # a lone layer in the firn
    "sledge": 0.07,  # a ground radar's hyperbolas
}
# These are the chances that a trap has a bed at all, where that is not certain.
_HEARD = {"": 0.85, "crust": 0.3, "multiple": 0.15, "sledge": 0.9, "outshone": 0.85}
_HEARD |= {"draped": 0.9, "mirrors": 0.8, "firn": 0.3, "bedless": 0}
# These are the chances that a trap has no layers.
_BARE = {"lone": 1, "draped": 0.25, "band": 0.5, "tailed": 0.5}
_BARE |= dict.fromkeys(("outshone", "bedless", "shelf"), 0)
_BARE |= dict.fromkeys(("margin", "crust", "firn", "sledge"), 0.8)
_SHALLOW = ("margin", "crust", "firn", "shelf", "bedless")  # traps that need the surface in view
_OFF = -200.0  # dB, of an echo that is not there


class Lesson(NamedTuple):
    """A picture, and the answers that are right in each of its bins."""

    picture: Picture
    top: Floats  # the least optical depth of a right pick, m; NaN if no pick is right
    bottom: Floats  # the greatest
    may_lack: Booleans  # whether it is right to make no pick
    doubt: Floats | float = 0.0  # the chance that what looks like the bed is not, so none is right


def paint(
    random: np.random.Generator, bins: int, rows: int, traps: Mapping[str, float] = TRAPS
) -> Lesson:
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return _Painting(random, bins, rows, traps).lesson()


def _power(level: Floats | float) -> Floats:
    return np.exp(np.float32(np.log(10) / 10) * np.maximum(level, _OFF, dtype=np.float32))


class _Painting:
    """Echoes are added to `steady` if they are mirror-like, and to `diffuse` if they speckle."""

    def __init__(
        self, random: np.random.Generator, bins: int, rows: int, traps: Mapping[str, float]
    ) -> None:
        self.random, self.x, self.uniform = random, np.arange(bins), random.uniform
        self.trap = trap = random.choice(list(traps), p=list(traps.values()))
        self.on_ground = self.chance(0.3 if rows <= 64 else 0.08) and trap in ("", "lone")
        self.on_ground |= trap == "sledge"
        self.is_messy = not trap and self.chance(0.3 if self.on_ground else 0.7)  # as if measured
        self.is_ideal = not self.is_messy and self.chance(0.5)  # as a formula gives them
        self.is_unfocused = self.chance(0.7 if self.on_ground else 0.45 * self.is_messy)
        self.is_unfocused |= trap == "sledge"
        if self.on_ground:
            self.row, self.height = self.between(0.15, min(25, 4000 / rows)), np.zeros(bins)
            least = min(rows / bins, 4) * self.is_unfocused  # so that a hyperbola shows its shape
            self.step = self.row * max(self.between(0.3, 8), least)
        else:
            self.row = self.between(2, min(14, 5500 / rows))  # m of ice
            self.step = self.between(25, 1500) if self.is_messy else self.between(8, 80)
            height = self.between(70, 1500) * (3 if self.chance(0.2) else 1)
            if trap in ("multiple", "shelf"):
                most = 0.9 if trap == "multiple" else 0.6
                height = max(ICE * self.row * rows * self.uniform(0.15, most), 60)
            heave = self.between(1.5, 0.25 * height if self.is_messy else 30) * self.chance(0.75)
            self.height = np.abs(height + heave * self.wander(self.between(6, 100)))
        self.air = self.height / (ICE * self.row)
        is_window = self.chance(0.6 if trap == "lone" else 0.06) and trap not in _SHALLOW
        first = self.between(5, 300) if is_window else -self.uniform(*AIR_ROWS)
        self.depth = (first + np.arange(rows)).astype(np.float32)
        self.width = self.uniform(0.35, 1.25)  # of an echo's power, rms
        most = 40 if self.is_messy else 20
        self.looks = self.between(2, most) if self.chance(0.55) else self.uniform(3, 5)
        # Where every echo speckles alike, a mirror cannot be told from rock.
        self.speckles = self.chance({"": 0.12, "draped": 0.6, "lone": 0.2}.get(trap, 0.08))
        if self.speckles:
            self.looks, self.width = self.between(2, 40), self.between(0.45, 2.2)
        if trap == "outshone":
            self.looks, self.speckles = self.uniform(3, 6), False
        self.steady, self.diffuse = np.zeros((2, bins, rows), np.float32)
        self.surface = self.uniform(45, 95) if self.is_messy else self.uniform(40, 130)
        self.crust = self.between(4, 30)  # the depth of the deepest, if there are any
        self.last = _OFF  # the level of the brightest among the deeper layers

    def lesson(self) -> Lesson:
        bed = self.draw_relief()
        trend = self.add_layers(bed)
        self.add_surface(bed)
        if self.is_messy:
            self.add_clutter()
        if self.is_messy or self.chance(0.25 if self.trap == "bedless" else 0.02):
            self.add_streaks()
        self.add_strays(bed)
        self.add_instrument()
        level = self.draw_level(bed, trend)
        if self.trap == "band":
            bed, level = self.add_rival(bed, level)
        rows = np.rint(bed - self.depth[0]).astype(int).clip(0, len(self.depth) - 1)
        behind = self.noise + (self.steady + self.diffuse)[self.x, rows]
        self.add_bed(bed, level)
        picture = self.recorded()

        # The bed can be seen where it stands over all else, the more easily with more looks.
        ratio = decibels(uniform_filter1d(_power(level) / behind, 3).clip(1e-9))
        ratio += 4 * np.log10(self.looks / 4)
        inside = (bed > max(THINNEST, self.depth[0])) & np.isfinite(picture.level[self.x, rows])
        inside &= bed < self.depth[-1] - 1
        is_clear, is_faint = inside & (ratio > 2), inside & (ratio > -3)
        # What cannot be told is taught as doubtful: a short fade, and a glimpse of the bed.
        bridged = inside & ~maximum_filter1d(~maximum_filter1d(is_clear, 11), 11)
        is_glimpse = bridged.sum() < min(18, len(bed) / 3)
        doubt = np.maximum(0.7 * is_glimpse, 0.55 * (bridged & ~is_faint))
        slack = 1.2 + np.abs(np.gradient(bed)).clip(0, 8) / 2
        place = np.where(bridged | is_faint, bed, np.nan)
        top, bottom = (ICE * self.row * (place + way * slack) for way in (-1, 1))
        return Lesson(picture, top, bottom, ~bridged | (bed < THINNEST + 1.5), doubt)

    # Chance

    def chance(self, share: float) -> bool:
        return bool(self.random.random() < share)

    def also(self, share: float) -> bool:
        """Return whether to add a hazard, which is rarer if the painting is a trap for another."""
        return self.chance(share / 4 if self.trap else share)

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return float(low * (high / low) ** self.random.random())

    def wander(self, length: float) -> Floats:
        """Return a smooth curve of 1 rms, which changes over some bins."""
        knots = self.random.standard_normal(int(len(self.x) / length * 2) + 12)
        fine = gaussian_filter1d(knots.repeat(8), 12) * 2.3
        return np.interp(32 + 16 * self.x / length, np.arange(len(fine)), fine)

    def patch(self, length: float, edge: float) -> Floats:
        """Return 1 over some bins and 0 elsewhere, with edges that are so many bins long."""
        middle = self.uniform(0, len(self.x))
        return np.clip((length / 2 - np.abs(self.x - middle)) / edge + 0.5, 0, 1)

    def speckle(self, looks: float) -> Floats:
        return decibels(self.random.gamma(looks, 1 / looks, len(self.x)))

    # Brushes

    def add_echo(self, canvas: Floats, depth: Floats, level: Floats, width: float = 0) -> None:
        """Add an echo, which is smeared over the rows that it crosses within a bin."""
        depth, width = depth + 0.0 * self.x, width or self.width
        wide = np.hypot(width, 0.3 * np.gradient(depth).clip(-8, 8)).astype(np.float32)[:, None]
        reach, place = int(5 * wide.max()) + 1, (depth - self.depth[0])[:, None]
        rows = np.rint(place).astype(int) + np.arange(-reach, reach + 1)
        power = _power((level + 0 * depth)[:, None] - 2.17 * ((rows - place) / wide) ** 2)
        inside = (rows >= 0) & (rows < canvas.shape[1])
        canvas[np.nonzero(inside)[0], rows[inside]] += (power * width / wide)[inside]

    def add_tail(self, depth: Floats, level: Floats) -> None:
        """Add the scatter that follows a rough reflector, from beside the track."""
        under = self.depth - depth[:, None].astype(np.float32)
        uneven = 1.0 if self.is_messy else self.uniform(0, 1) * self.chance(0.5)
        fall = self.between(0.4, 4) * np.exp(0.3 * uneven * self.wander(15), dtype="f4")[:, None]
        bend = self.between(
            4, 100 if self.is_messy else 1000
        )  # rows, past which it falls more slowly
        tail = (level + self.uniform(0, 4) * uneven * self.wander(3))[:, None].astype(np.float32)
        tail = tail - fall * bend * np.log1p(np.abs(under) / bend) + 25 * under.clip(max=0)
        self.diffuse += _power(tail + self.blotches(self.uniform(0, 4) * uneven))

    def blotches(self, size: float) -> Floats:
        across, down = self.random.integers(2, 9), self.random.integers(1, 5)
        count, rows = self.steady.shape
        coarse = self.random.standard_normal((count // across + 1, rows // down + 1), np.float32)
        fine = uniform_filter1d(coarse.repeat(across, axis=0), across, axis=0)
        return size * fine.repeat(down, axis=1)[:count, :rows]

    def add_hyperbola(self, middle: float, depth: float, level: float, aside: float = 0) -> None:
        """Add the unfocused echo of a point, which may lie some metres beside the track."""
        away, ice = np.hypot((self.x - middle) * self.step, aside), depth * self.row
        ice = max(ice, self.row / 4)
        optical, spread = self.height + ICE * ice, self.height + ice / ICE
        slant = np.sqrt(optical**2 + away**2 * optical / spread)
        level = level - self.uniform(0, 40) * np.log10(slant / slant.min())
        if depth:  # Refraction narrows the beam in the ice.
            narrowing = self.between(0.1, 5) * (1 if self.on_ground else 30)
            level = level - narrowing * (away / spread) ** 2
        is_thick = not depth and self.chance(0.4 * self.is_messy)
        is_diffuse = is_thick or self.chance(0.6 * (self.is_messy or not depth))
        canvas = self.diffuse if is_diffuse else self.steady
        width = self.uniform(1, 4) * is_thick
        self.add_echo(canvas, (slant - self.height) / (ICE * self.row), level, width)

    # The ice

    def draw_relief(self) -> Floats:
        """Return the bed's depth, which is 0 where there is no thick ice. Note where water lies."""
        top, bottom = max(self.depth[0], 0), self.depth[-1]
        usual = top + (bottom - top) * self.uniform(0.1, 0.95)
        if top == 0 and self.chance(0.25):
            usual = self.between(5, min(50, 0.8 * bottom))
        self.is_smooth = self.chance(0.55 if self.on_ground else 0.1 if self.is_messy else 0.4)
        slope = self.between(0.004, 0.4) * self.chance(0.95)
        if self.is_smooth and self.chance(0.3 if self.on_ground else 0.7):
            slope = self.between(0.001, 0.04) * self.chance(0.75)
        if self.trap == "margin":
            self.is_smooth, slope = self.chance(0.7), 0.005
        elif self.trap == "lone":
            usual = top + (bottom - top) * self.uniform(0.2, 0.85)
            slope = self.between(0.003, 1 if self.on_ground else 0.2) * self.chance(0.8)
        elif self.trap in ("draped", "firn", "bedless"):
            usual, slope = top + (bottom - top) * self.uniform(0.4, 0.9), self.between(0.03, 0.5)
        elif self.trap in ("mirrors", "shelf"):
            self.is_smooth, slope = True, self.between(0.001, 0.06) * self.chance(0.7)
            usual = top + (bottom - top) * self.uniform(0.2, 0.8)
            if self.trap == "shelf":
                usual, slope = self.air.mean() + self.crust * self.chance(0.6), slope / 4
        elif self.trap in ("band", "tailed"):
            most = 0.5 if self.trap == "band" or self.chance(0.6) else 0.9
            self.is_smooth, usual = False, top + (bottom - top) * self.uniform(0.1, most)
            slope = self.between(0.005, 0.25)
        elif self.trap in ("outshone", "glimpse"):
            self.is_smooth, usual = False, top + (bottom - top) * self.uniform(0.55, 0.9)
            slope = self.between(0.02, 0.25)
        elif self.trap == "sledge":
            usual = top + (bottom - top) * self.uniform(0.35, 0.9)
            slope = self.between(0.02, 1) * self.chance(0.8)
        length = self.between(12, 120)
        size = min(slope * self.step / self.row * length / 2, self.uniform(0.15, 0.5) * usual, 60)
        bed = usual + size * self.wander(length)
        decay = self.uniform(0.05 if self.is_ideal else 0.25, 0.62)
        for octave in range(1, 2 if self.is_smooth else 6):
            bed += size * decay**octave * self.wander(max(length / 2.2**octave, 0.7))
        if self.also(0.2):  # a valley or a scarp, with steep walls
            drop = self.uniform(-0.6, 0.6) * min(usual, 130)
            edge = max(abs(drop) / self.between(0.4, 8), 1) if self.chance(0.8) else 0.1
            bed += drop * self.patch(self.between(15, 300), edge)
        self.water = np.full(len(bed), self.is_smooth)
        if self.also(0.15) and (lake := self.patch(self.between(15, 120), 8)).max() == 1:
            bed += lake * (np.average(bed, weights=lake) - bed)
            self.water |= lake == 1
        if self.is_unfocused and self.chance(0.6):  # The nearest point of the bed is heard first.
            spread = self.height.mean() + usual * self.row / ICE
            arc = (np.arange(-20, 21) * self.step) ** 2 / (2 * spread * ICE * self.row)
            bed = grey_erosion(bed, structure=-arc)
        if top == 0 and self.also(0.25 if self.is_messy else 0.1):
            edge = self.between(4, 60) if self.chance(0.6) else 0.1
            bed *= 1 - self.patch(self.between(0.2, 4) * len(bed), edge)
        if self.trap == "margin":
            ramp = (self.x - self.uniform(-0.2, 0.3) * len(bed)) * self.step / self.row
            bed = np.minimum(bed, self.between(0.02, 0.15) * ramp)[:: self.random.choice([1, -1])]
        if self.trap == "sledge" and self.chance(0.2):  # a hill, which is a hyperbola too
            away = (self.x - self.uniform(0, len(bed))) * self.step / self.row
            bed = np.minimum(bed, np.hypot(away, usual * self.uniform(0.5, 0.9)))
        self.is_heard = self.chance(_HEARD.get(self.trap, 1))
        if not self.is_heard and self.chance(0.35) and bed.min() > 0:
            bed = bed * 1.5 * bottom / bed.mean()  # The record ends among the layers.
        return bed.clip(0)

    def add_layers(self, bed: Floats) -> Floats:
        """Add the layers, and return the level that their trend would have at the bed."""
        usual = max(float(np.percentile(bed, 70)), 8)
        last = self.surface - self.between(25, 110)
        last = min(self.uniform(-15, 25), self.surface - 25) if self.is_messy else max(last, -10)
        first = max(self.surface - self.uniform(22, 60), last)
        first = min(first, last + 0.6 * usual + 5)
        if not self.is_messy and self.chance(0.2):  # no losses
            first = last = (first + last) / 2

        if self.trap == "outshone":
            last = min(self.uniform(30, 80), self.surface - 15)
            first = last + self.uniform(0, 10)

        def trend(depth: Floats) -> Floats:
            return first + (last - first) * depth / usual + 10 / (1 + depth.clip(0) / 8)

        self.flickers = self.chance(0.5 if self.is_messy else 0.15)  # as rock does
        self.flickers = self.speckles or (self.flickers and self.trap != "outshone")
        is_bare = self.chance(_BARE.get(self.trap, 0.1 if self.is_messy else 0.25))
        if is_bare or (usual < 20 and not self.is_messy):
            return np.zeros(len(bed))
        length = self.between(6, 100)
        dip = self.between(0.003, 0.2) * self.chance(0.8) * self.step / self.row
        dip *= self.trap not in ("mirrors", "shelf") or self.chance(0.4)
        # One or two layers are told from rock by their steadiness, and from water by their folds.
        is_few = self.trap == "bedless" and not self.flickers and self.chance(0.4)
        folds = min(dip * length / 2, 0.15 * usual) * self.wander(length)
        if is_few:
            folds = self.wander(self.between(0.05, 0.4) * len(bed) + 2)
            folds *= self.between(2, 10) / folds.std()
        drape = gaussian_filter1d(bed, self.between(2, 40), mode="nearest") - usual
        stretch = (1 + (folds + self.uniform(0, 1) * drape) / usual).clip(0.1)
        if self.trap == "draped":
            stretch = (1 + self.uniform(0.5, 1) ** 0.3 * (bed / usual - 1)).clip(0.1)
        deepest, jitter = (
            self.uniform(0.75 if self.trap == "outshone" else 0.4, 1) * usual,
            self.uniform(0, 5 if self.is_messy or self.flickers else 6),
        )
        sheen = self.uniform(0, 5) * self.wander(self.between(1, 30)) * self.is_messy
        if self.chance(0.85 if self.is_messy else 0.12) and not is_few:  # too many to tell apart
            ages = np.arange(0, 1.5 * usual + 8, 0.25)
            each = _power((jitter + 2) * self.random.standard_normal(len(ages) // 4 + 1)).repeat(4)
            each = gaussian_filter1d(each[: len(ages)], 3 * self.width) / each.mean()
            each *= _power(-self.between(0.3, 5) * (ages - deepest).clip(0))
            age = (4 * self.depth / stretch[:, None].astype(np.float32)).astype(int)
            power = each.take(age, mode="clip") * _power(trend(self.depth))
            power *= _power(sheen)[:, None] * ((self.depth > 0) & (self.depth < bed[:, None] - 1))
            power *= _power(self.blotches(self.uniform(0, 2.5)))
            share = self.uniform(0, 1)
            self.steady += share * power
            self.diffuse += (1 - share) * power
        fewest = 1 if self.is_heard and not self.is_smooth and self.chance(0.35) else 3
        count = int(self.between(1, 3) if is_few else self.between(fewest, min(30, 4 + usual / 5)))
        ages = self.uniform(0.04, 1, count) if self.chance(0.75) else np.linspace(1, 0.2, count)
        ages += (1 - ages) * np.clip(self.depth[0] / deepest, 0, 1)  # They lie in the picture.
        flicker = self.looks * self.between(1, 6) * (self.flickers and not self.speckles)
        tilt = self.chance(0.12)
        for age in deepest * np.sort(ages):
            depth = age * stretch + tilt * self.uniform(-0.15, 0.15) * (self.x - self.x.mean())
            level = trend(depth) + jitter * np.clip(self.random.standard_normal(), -3, 2) + sheen
            if is_few:
                level = 0 * depth + self.between(9, max(self.surface - 32 - 0.2 * age, 10))
            elif self.trap == "bedless" and age == deepest * ages.max() and not self.flickers:
                level = np.maximum(level, self.last + self.uniform(-12, 9))
            level = np.minimum(level, self.surface - 20)
            if age > 0.6 * deepest * ages.max():
                self.last = max(self.last, float(level.mean()))
            level += self.between(0.003, 0.6) * self.wander(self.between(1, 10))
            level += self.speckle(flicker) if flicker else 0
            if self.chance(0.08):
                level -= 60 * self.patch(self.between(10, 200), self.between(1, 40))
            self.add_echo(self.steady, depth, np.where(depth < bed - 2, level, _OFF))
        return ((trend(bed) + trend(np.array(deepest * ages.max()))) / 2).clip(0.1)

    def draw_level(self, bed: Floats, trend: Floats) -> Floats:
        """Return the bed's level. A smooth one is told from a layer by being brighter."""
        rock = self.uniform(4, 50 if self.is_messy else 70)
        rock -= self.uniform(0, 30) * (bed / (bed.mean() + 1) - 1)
        rock += self.uniform(0, 7) * self.wander(self.between(2, 50))
        if self.is_messy:  # Most measured beds stand over the clutter, and many only just.
            rows = (bed - self.depth[0]).astype(int).clip(0, len(self.depth) - 1)
            clutter = gaussian_filter1d(decibels(1 + self.diffuse[self.x, rows]), 12)
            rock = np.maximum(rock, clutter + self.uniform(-2, 20) + 3 * self.wander(5))
        elif self.flickers:
            rock = np.maximum(rock, trend + self.uniform(3, 25))
        rock -= self.uniform(0, 6) * np.log1p(np.abs(np.gradient(bed)))
        water = trend.mean() + self.uniform(13, 65) + self.between(0.01, 2) * self.wander(10)
        if self.trap == "draped":
            rock = water = 0 * bed + max(trend.mean(), 3) + self.uniform(11 - 4 * self.speckles, 28)
        if not self.flickers:
            water = np.maximum(water, self.last + self.uniform(11, 16))
        if self.trap == "outshone":
            rock = trend.mean() - self.uniform(10, 55) + self.uniform(0, 2) * self.wander(20)
            rock += max(self.uniform(7, 14) - rock.mean(), 0)
        if self.trap in ("band", "tailed"):
            rock = max(self.uniform(20, 60), trend.mean() + 5) + self.uniform(0, 3) * self.wander(8)
        # Thin ice absorbs little, and water under it reflects nearly as much as the surface.
        loss = bed.mean() * (self.uniform(0, 0.25) if self.trap == "shelf" else 0.6)
        water = np.maximum(water, self.surface - self.uniform(5, 20) - loss)
        rock += max(self.surface - 18 - 2 * bed.mean() - rock.mean(), 0) * (not self.is_messy)
        level = np.minimum(np.where(self.water, water, rock), self.surface + self.uniform(-12, 3))
        for _ in range(self.random.choice([1, 1, 1, 2, 3]) * self.also(0.4)):
            level -= 80 * self.patch(self.between(3, 250), self.between(0.5, 80))
        for _ in range(self.random.integers(1, 4) * (self.trap == "fades")):
            level -= 120 * self.patch(self.between(3, 60), 0.5)
        if self.trap == "glimpse":
            level -= 120 * (1 - self.patch(self.between(5, 40), 0.5))
        return np.where((bed > 0) & self.is_heard, level, _OFF)

    def add_bed(self, bed: Floats, level: Floats) -> None:
        """Add the bed, its tail and its multiples."""
        is_rough = ~self.water & (not self.speckles or self.chance(0.3))
        rough = self.speckle(self.looks * self.uniform(0.6, 1.5)) * is_rough
        jitter = self.uniform(0, 0.35) * (not self.is_ideal) * ~self.water
        depth = bed + jitter * self.random.standard_normal(len(bed))
        has_tail = self.chance(0.95 if self.is_messy or self.trap in ("band", "tailed") else 0.35)
        under = self.uniform(1, 14) + self.uniform(15, 60) * self.water
        width = self.width * (self.uniform(1, 1.6) if self.is_messy else 1)
        self.add_echo(self.steady, depth, level + rough, width)
        if has_tail:
            self.add_tail(bed, level - under)
        for _ in range(self.random.integers(14) * self.is_unfocused * (not self.is_ideal)):
            own = self.random.choice(len(bed))
            if not self.water[own]:
                deeper = bed[own] + self.between(0.5, 15)
                self.add_hyperbola(own, deeper, level[own] - self.uniform(2, 20))
        by_air = self.uniform(5, 45) if self.chance(0.5) and not self.on_ground else 200
        rings = self.is_smooth or self.trap == "tailed"
        by_ice = self.uniform(4, 35) if self.chance(0.55 if rings else 0.3) else 200
        if self.trap in ("lone", "draped", "band") and self.chance(0.8):
            by_air = by_ice = 200
        for trips, bounces in ((1, 1), (1, 2), (2, 0), (2, 1), (3, 0)):
            own = level - (trips - 1) * by_ice - bounces * by_air
            if own.max() > 0 and (trips + bounces == 2 or self.chance(0.7)):
                later = trips * depth + bounces * self.air * self.misplaced
                flicker = rough if self.chance(0.5) else self.speckle(self.looks) * ~self.water
                self.add_echo(self.steady, later, own + flicker, width)
                if has_tail and self.chance(0.6):
                    self.add_tail(later, own - under)

    def add_surface(self, bed: Floats) -> None:
        """Add the surface and its multiples, which are brightest over the sea."""
        level = self.surface + self.uniform(0, 12) * (bed == 0)
        level += self.uniform(0, 2) * self.wander(8)
        level += self.speckle(self.between(3, 300))
        if self.chance(0.08) and not self.is_messy:
            level += _OFF
        self.add_echo(self.steady, 0 * bed, level)
        has_crusts = self.also(0.15) or self.trap in ("crust", "shelf")
        count = self.random.integers(2, 16) if self.trap == "firn" else self.random.integers(1, 4)
        fold = self.wander(self.between(25, 150))
        fold *= self.between(0.1 if self.trap == "firn" else 0.003, 0.5)
        usual, fall = self.uniform(22, 50), self.uniform(0, 25)
        shares = self.uniform(0.1, 1, count * (has_crusts or self.trap == "firn"))
        if self.trap == "shelf":
            usual, fall, fold, shares[0] = self.uniform(15, 35), 0, fold / 8, 1
        for share in shares:
            depth = self.crust * (share + fold * (share if count % 2 else 1))
            crust = self.surface - usual - fall * share + self.uniform(0, 2) * self.wander(10)
            crust += self.speckle(self.between(10, 1000)) + self.uniform(-3, 3)
            self.add_echo(
                self.steady, depth, np.where((depth > 0) & (depth < bed - 6), crust, _OFF)
            )
        most = 0.12 if self.is_messy else 0.02  # A surface from a saturated echo is out.
        self.misplaced = 1 + self.between(0.001, most) * self.uniform(-1, 1) * self.chance(0.3)
        if not self.on_ground and (self.chance(0.8) or self.trap == "multiple"):
            loss = self.uniform(20, 75) - self.uniform(0, 15) * (bed == 0)
            if self.trap == "multiple":
                loss = self.surface - self.uniform(5, self.surface - 24)
            loss += self.uniform(0, 5) * self.wander(self.between(1, 30))
            for bounces in (1, 2):
                depth = bounces * self.air * self.misplaced + self.uniform(-1, 1)
                depth += self.uniform(0, 0.4) * self.wander(1) * self.is_messy
                own = level - bounces * loss + self.speckle(self.between(2, 100))
                self.add_echo(self.steady, depth, own, self.width * self.uniform(1, 1.5))
                if bounces == 1 and self.is_messy and self.chance(0.3):
                    self.add_tail(depth, own - self.uniform(5, 20))

    def add_clutter(self) -> None:
        """Add scatter from the surface: a haze, and fields of crevasses."""
        under = np.abs(self.depth)
        haze = self.surface - self.uniform(8, 40) + 15 * self.depth.clip(max=0)
        haze -= self.uniform(8, 35) * np.log10(1 + under / self.between(2, 30))
        haze -= self.between(0.02, 0.4) * under
        sheen = self.uniform(0, 7) * self.wander(self.between(3, 60))
        self.diffuse += _power(haze) * _power(sheen)[:, None]
        for _ in range(self.random.choice(3, p=(0.55, 0.3, 0.15))):
            away = np.abs(self.x - self.uniform(0, len(self.x))) - self.between(3, 120)
            slant = np.hypot(self.height + self.row, away.clip(0) * self.step) - self.height
            early = np.minimum(self.depth - slant[:, None] / (ICE * self.row), 0, dtype="f4")
            field = self.surface - self.uniform(8, 35) - self.between(0.06, 0.6) * under
            field = field + self.between(0.3, 6) * early + self.blotches(self.uniform(0, 3))
            self.diffuse += _power(field + 15 * self.depth.clip(max=0))

    def add_streaks(self) -> None:
        """Add the echoes of cliffs and crevasses, which are straight when they are far off."""
        is_likely = self.is_unfocused or not self.is_messy
        for _ in range(int(self.between(1, 5)) * self.chance(0.75 if is_likely else 0.35)):
            reach = self.depth[-1] * ICE * self.row / self.step  # bins, from which a cliff is heard
            middle, aside = self.uniform(-reach, len(self.x) + reach), self.between(30, 5000)
            level, wide = self.uniform(15, 0.8 * self.surface), self.between(2, 40)
            for _ in range(int(self.between(1, 8 if self.is_messy else 2.5))):
                own = middle + self.uniform(-wide, wide)
                dimmed = level - self.uniform(0, 15)
                self.add_hyperbola(own, 0, dimmed, aside * self.uniform(1, 1.3))

    def add_strays(self, bed: Floats) -> None:
        """Add what is neither bed nor layer: points, and echoes from the side."""
        for _ in range(int(self.between(1, 5)) * self.chance(0.8 if self.on_ground else 0.3)):
            own, level = self.random.choice(len(bed)), self.uniform(10, min(self.surface, 80))
            depth = min(self.uniform(0.1, 1.1) * bed[own], self.depth[-1]) + 1
            if self.is_unfocused:
                self.add_hyperbola(own, depth, level)
                continue
            away = np.abs(self.x - own - self.uniform(-0.5, 0.5))
            level -= self.uniform(12, 50) * np.log10(1 + self.between(1, 8) * away)
            level += self.speckle(5)
            bent = depth + self.between(1e-4, 0.01) * self.uniform(-1, 1) * away**2
            self.add_echo(self.steady, bent, level - self.between(0.5, 8) * away)
        for _ in range(int(self.between(1, 8)) * self.chance(0.4 if self.is_messy else 0.05)):
            depth = self.uniform(*self.depth[[0, -1]]) + self.between(1, 20) * self.wander(12)
            level = self.uniform(5, 28) + 4 * self.wander(3)
            level -= 60 * (1 - self.patch(self.between(4, 50), self.between(2, 25)))
            self.add_echo(self.diffuse, depth, level, self.uniform(0.6, 3))

    def add_rival(self, bed: Floats, level: Floats) -> tuple[Floats, Floats]:
        """Add fainter rock under a bright rough echo. Return either as the bed, by chance."""
        ratio = self.uniform(1.25, 1.8) + self.chance(0.4)
        depth = ratio * gaussian_filter1d(bed, 20) + self.between(1, 10) * self.wander(25)
        own = max(level.mean() - self.uniform(8, 30), 14) + 2 * self.wander(10)
        if depth.max() > self.depth[-1] - 8 or bed.min() < 12:
            return bed, level
        if self.chance(0.5):
            (bed, level), (depth, own) = (depth, own), (bed, level)
        self.add_bed(depth, own)
        return bed, level

    # The radar

    def add_instrument(self) -> None:
        """Add noise, stripes that keep their two-way time, and a ground radar's ringing."""
        noise = self.uniform(0, 3) * self.wander(self.between(0.7, 30)) * self.is_messy
        for _ in range(self.random.integers(5) * self.also(0.25)):
            noise += self.uniform(3, 30) * self.patch(self.between(1, 30), self.between(0.5, 5))
        self.is_hushed = self.chance(0.3 if self.trap == "outshone" else 0.1) and not self.is_messy
        noise -= self.uniform(10, 90) * self.is_hushed
        self.noise, shift = _power(noise), self.air.mean() - self.air
        if self.also(0.2):
            # In a clean picture, only rock can show the network that a bright stripe is no bed.
            is_plain = (self.is_smooth or not self.is_heard) and not self.is_messy
            is_faint = self.chance(0.7) or self.on_ground or is_plain
            usual = self.between(2, 22) if is_faint else self.uniform(18, 55)
            for _ in range(int(self.between(1, 40 if is_faint else 3))):
                level = usual + self.uniform(-8, 3) + self.between(0.01, 2) * self.wander(20)
                self.add_echo(self.steady, self.uniform(*self.depth[[0, -1]]) + shift, level)
        if self.also(0.25 if self.on_ground else 0.02):
            period, fall, level = self.uniform(2, 9), self.between(2, 15), self.surface - 10
            for turn in range(1, 15):
                self.add_echo(self.steady, turn * period + shift, level - turn * fall)

    def recorded(self) -> Picture:
        """Return the picture, with sidelobes, speckle, and what receivers and archives do to it."""
        random, shape, echoes = self.random, self.steady.shape, self.steady.copy()
        if self.chance(0.7) and not self.is_ideal:  # range sidelobes, near and far
            level, fall = -self.uniform(22, 50), self.between(1, 8)
            lags = [(lag, level - fall * (lag - 2)) for lag in range(2, 10)]
            for _ in range(random.integers(6) * self.is_messy):
                lags.append((int(self.between(4, min(60, shape[1] - 1))), -self.uniform(22, 55)))
            for lag, own in lags:
                self.steady[:, lag:] += _power(own) * echoes[:, :-lag]
                self.steady[:, :-lag] += _power(own - self.uniform(0, 10)) * echoes[:, lag:]
        diffuse = self.diffuse + self.noise[:, None]
        for fall in ((30, 55), (60, 85)) * self.is_hushed:  # What focusing leaves then shows.
            wide = gaussian_filter1d(echoes, self.uniform(0.04, 0.12) * fall[0], axis=1)
            diffuse += wide * _power(-self.uniform(*fall))
        beat = np.sqrt(diffuse / (2 * self.looks)) * random.standard_normal(shape, np.float32)
        rest = random.standard_gamma(self.looks - 0.5, shape, np.float32) / self.looks
        power = (np.sqrt(self.steady) + beat) ** 2 + diffuse * rest
        if self.speckles:
            power = (self.steady + diffuse) * (rest + 0.5 / self.looks)
        power[:, 1:] += self.uniform(0, 0.5) * power[:, :-1]
        level = decibels(power)

        time = self.depth + (self.air - self.air.mean())[:, None].astype(np.float32)
        if self.also(0.14):  # Two gains are joined.
            level += self.uniform(-8, 20) * (time > self.uniform(*self.depth[[0, -1]]))
        if self.also(0.14):
            level += self.between(3, 50) * (time - self.depth[0]) / shape[1]
        if self.chance(0.05):
            level += self.uniform(-15, 15) * self.patch(len(self.x), 0.1)[:, None]
        if self.is_messy:  # It may saturate, and have been stored as a picture.
            level *= self.uniform(0.65, 1.15)
            level -= self.uniform(0, 0.8) * (level - self.uniform(0.6, 1.2) * level.max()).clip(0)
            if self.chance(0.2):
                level = level.clip(np.percentile(level[::4, ::4], 10) + self.uniform(0, 10))
        level[time > self.depth[-1] - self.uniform(-10, min(32, shape[1] / 8))] = np.nan
        if self.chance(0.1):
            level[self.patch(self.between(1, len(self.x) / 3), 0.1) > 0] = np.nan
        return Picture(level, ICE * self.row * self.depth, self.height, self.step)
