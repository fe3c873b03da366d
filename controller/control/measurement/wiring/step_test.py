"""A step test: the battery is paused and restarted, to see what follows the command and what only seemed to.

Gusts, appliances, an outage, a frozen reading and a BMS's limit do not come and go with the command. A wrong sign or
scale does, and by the same factor at each step.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, pstdev
from typing import Literal, NamedTuple

from controller.control.measurement.wiring.observation import Observation, answers_rightly
from controller.control.measurement.wiring.signs import FAR_TOO_LITTLE, FAR_TOO_MUCH, OVER

# Each phase's power, as a share of that at the start. Unequal steps keep a late reading from passing as a wrong one.
_SHARES = (0.0, 0.5, 0.0, 1.0, 0.0, 0.5)
_READ_S = 4.0  # a phase is read over its last seconds
_LEAST_SAMPLES = 4
_SAME, _VERY_SAME = 1.4, 1.15  # two factors within such a ratio count as one
_CAREFUL = 4  # steps that must agree, where a changing load could have made two do so
_LEAST_STEP = 0.02  # of the battery's rated power
_LARGE_STEP = 0.15
_OWN_STEP = 0.2  # of the power at the start


class Level(NamedTuple):
    """Mean readings at the end of a phase."""

    told_kw: float
    battery_kw: float
    supply_kw: float
    grid_kw: float | None
    noise_kw: float  # of the battery's reading
    grid_noise_kw: float

    @classmethod
    def of(cls, seen: Sequence[Observation]) -> "Level":
        battery_kw = [each.battery_kw for each in seen]
        told_kw, supply_kw = fmean(each.told_kw for each in seen), fmean(each.supply_kw for each in seen)
        metered = [(each.grid_kw, each.grid_kw + each.supply_kw) for each in seen if each.grid_kw is not None]
        grid_kw = fmean(alone_kw for alone_kw, _ in metered) if metered else None
        grid_noise_kw = min(map(pstdev, zip(*metered, strict=True)), default=0.0)
        return cls(told_kw, fmean(battery_kw), supply_kw, grid_kw, pstdev(battery_kw), grid_noise_kw)


class Change(NamedTuple):
    """What changed from one level to the next."""

    told_kw: float
    battery_kw: float
    supply_kw: float
    grid_kw: float | None
    noise_kw: float

    @classmethod
    def between(cls, a: Level, b: Level) -> "Change":
        grid_kw = None if a.grid_kw is None or b.grid_kw is None else b.grid_kw - a.grid_kw
        return cls(b.told_kw - a.told_kw, b.battery_kw - a.battery_kw, b.supply_kw - a.supply_kw, grid_kw, b.noise_kw)

    @property
    def obedience(self) -> float:
        """The battery's reading over its command: 1 when all is well."""
        return self.battery_kw / self.told_kw if self.told_kw else 0.0

    @property
    def meter_is_right(self) -> bool:
        moved = self.grid_kw is not None and self.battery_kw != 0
        return moved and answers_rightly(self.battery_kw, self.grid_kw or 0.0, self.supply_kw)

    @property
    def meter_is_mirrored(self) -> bool:
        grid_kw = self.grid_kw or 0.0
        return any(_alike([kw, self.battery_kw], _VERY_SAME) for kw in (grid_kw, grid_kw - self.supply_kw))


class Finding(NamedTuple):
    """`obedience` is the battery's reading over its command, and `meter` the fall of the meter over that reading."""

    blames: Literal["battery", "meter", "unsigned meter"]
    obedience: float
    meter: float | None


def _alike(factors: Sequence[float], ratio: float = _SAME) -> bool:
    sizes = [abs(factor) for factor in factors]
    return len({factor > 0 for factor in factors}) == 1 and 0 < max(sizes) <= ratio * min(sizes)


def _repeats(steps: Sequence[Change], answers_kw: Sequence[float]) -> bool:
    """Whether each answer is one multiple of its command, or of one size, as from an inverter that is flat out."""
    pairs = list(zip(answers_kw, (step.told_kw for step in steps), strict=True))
    return _alike([kw / told_kw for kw, told_kw in pairs]) or _alike(
        [kw * (told_kw / abs(told_kw)) for kw, told_kw in pairs]
    )


class StepTest:
    """`measured` is whether the battery's power is read, and `aimed` whether it is set through a grid target.

    A power that is derived has every gust in it, and so has one that is aimed.
    """

    def __init__(
        self, start: Observation, rated_kw: float, phase_s: float, measured: bool, aimed: bool = False
    ) -> None:
        self._start_kw, self._rated_kw, self._phase_s = start.told_kw, rated_kw, phase_s
        self._calm, self._aimed = measured and not aimed, aimed
        self._levels, self._seconds = [Level.of([start])], 0.0
        self._latest: list[Observation] = []
        self.done = self.cleared = self._sampled = False
        self.finding: Finding | None = None

    @property
    def wanted_kw(self) -> float:
        return self._start_kw * _SHARES[len(self._levels) - 1]

    def see(self, seen: Observation) -> None:
        self._seconds += seen.seconds
        self._latest.append(seen)
        while sum(each.seconds for each in self._latest[1:]) >= _READ_S:
            del self._latest[0]
        level, self._sampled = Level.of(self._latest), len(self._latest) >= _LEAST_SAMPLES
        if self._seconds >= min(2 * _READ_S, self._phase_s) and self._is_sound(self._levels[-1], level):
            self.done = self.cleared = True
        elif self._seconds >= self._phase_s and self._aimed and self._load_made(level):
            self.done = True
        elif self._seconds >= self._phase_s:
            self._levels, self._seconds, self._latest = [*self._levels, level], 0.0, []
            steps = [Change.between(*pair) for pair in pairwise(self._levels)]
            if len(steps) >= 2 and all(step.told_kw for step in steps[-_CAREFUL:]):
                self.finding = self._battery_fault(steps) or self._unsigned_meter(steps[-1]) or self._meter_fault(steps)
            self.done = self.finding is not None or len(steps) == len(_SHARES) or self._nothing_to_find(steps)

    def _load_made(self, level: Level) -> bool:
        """Whether the load has moved since the target was set, so that the step is not the test's own."""
        return abs(level.told_kw - self.wanted_kw) > _OWN_STEP * abs(self._start_kw)

    def _is_sound(self, before: Level, now: Level) -> bool:
        step = Change.between(before, now)
        still = max(now.noise_kw, now.grid_noise_kw) <= 0.1 * abs(step.battery_kw)
        obeys = FAR_TOO_LITTLE <= step.obedience <= FAR_TOO_MUCH and abs(before.battery_kw) <= OVER * self._rated_kw
        # After a mirrored step, a right one may be an appliance's doing.
        doubted = any(Change.between(*pair).meter_is_mirrored for pair in pairwise(self._levels))
        return still and obeys and not doubted and (step.grid_kw is None or step.meter_is_right)

    def _moved(self, step_kw: float | None, share: float = _LEAST_STEP) -> bool:
        return abs(step_kw or 0.0) > share * self._rated_kw

    def _nothing_to_find(self, steps: Sequence[Change]) -> bool:
        """A battery that takes no notice, or is held by its BMS, gains nothing from more steps."""
        if len(steps) < 2:
            return False
        a, b = steps[-2:]
        capped = 0 < a.obedience < 1 and _alike([a.battery_kw, -b.battery_kw])
        ignored = not (self._moved(a.battery_kw) or self._moved(b.battery_kw))
        meter_moved = self._moved(a.grid_kw) and self._moved(b.grid_kw)
        in_proportion = _alike([a.obedience, b.obedience], _VERY_SAME)
        return (ignored and not meter_moved and not in_proportion) or (
            capped and (b.grid_kw is None or b.meter_is_right)
        )

    def _battery_fault(self, every: Sequence[Change]) -> Finding | None:
        # At a slow period a phase has too few readings to show their noise, which could then pass for a feeble answer.
        clear = self._sampled or self._moved(every[-1].battery_kw)
        count = 2 if self._calm and clear else _CAREFUL
        steps, last = every[-count:], every[-1]
        if len(steps) < count or not all(abs(step.battery_kw) > 5 * step.noise_kw for step in steps):
            return None
        factors = [step.obedience for step in steps]
        wrong = max(factors) < 0 or (min(factors) > OVER and max(factors) > FAR_TOO_MUCH)
        driven = (
            wrong and all(self._moved(s.battery_kw) for s in steps) and _repeats(steps, [s.battery_kw for s in steps])
        )
        # Under a BMS's limit, half the command gives the same power. Under a wrong scale it gives half.
        halved = not _alike([abs(step.told_kw) for step in steps]) and _alike(factors, _VERY_SAME)
        # The meter shows the battery coming and going, and the battery's own reading hardly does.
        careful = every[-_CAREFUL:]
        unseen = (
            len(careful) == _CAREFUL
            and all(self._moved(s.grid_kw) and 0 < abs(s.battery_kw) < 0.2 * abs(s.grid_kw or 0.0) for s in careful)
            and _repeats(careful, [s.grid_kw or 0.0 for s in careful])
        )
        if driven or ((halved or unseen) and max(map(abs, factors)) < FAR_TOO_LITTLE):
            return Finding("battery", last.obedience, None if last.grid_kw is None else -last.grid_kw / last.battery_kw)
        return None

    def _unsigned_meter(self, last: Change) -> Finding | None:
        """The battery gives more than the site took at rest, yet the meter shows that export as import, or as 0."""
        if any(level.grid_kw is None or level.grid_kw < 0 for level in self._levels):
            return None
        exports = 0
        for index in range(1, len(self._levels), 2):
            rest = self._levels[index]
            for driven in self._levels[index - 1 : index + 2 : 2]:
                export_kw = (
                    driven.battery_kw - rest.battery_kw + driven.supply_kw - rest.supply_kw - (rest.grid_kw or 0)
                )
                if export_kw > 0 and self._moved(export_kw, 0.05) and rest.grid_kw:
                    exports += driven.grid_kw == 0 or _alike([driven.grid_kw or 0.0, export_kw], _VERY_SAME)
        return Finding("unsigned meter", last.obedience, None) if exports >= 3 else None

    def _meter_fault(self, every: Sequence[Change]) -> Finding | None:
        # On a busy site an appliance spoils some steps, so those that are mirrored need not follow one another.
        mirrors = sum(self._moved(step.battery_kw, _LARGE_STEP) and step.meter_is_mirrored for step in every)
        if mirrors >= 3 and not any(step.meter_is_right for step in every):
            return Finding("meter", every[-1].obedience, -1.0)
        for count in (2, _CAREFUL):
            steps = every[-count:]
            if len(steps) < count or any(
                not s.grid_kw or s.meter_is_right or not self._moved(s.battery_kw) for s in steps
            ):
                continue
            large = all(self._moved(step.battery_kw, _LARGE_STEP) for step in steps)
            # The meter alone; then with the supply's change taken out, as a sound meter and a reversed one show it.
            for supply_sign in (0, 1, -1):
                factors = [-((s.grid_kw or 0.0) + supply_sign * s.supply_kw) / s.battery_kw for s in steps]
                # Two steps are enough only where the load would have had to copy both exactly, twice over.
                mirrored = large and _alike([-1.0, *factors], _VERY_SAME)
                blind = max(map(abs, factors)) < 0.15
                if mirrored or (count == _CAREFUL and (blind or (_alike(factors) and not 0.5 < fmean(factors) < 2))):
                    return Finding("meter", steps[-1].obedience, fmean(factors))
        return None
