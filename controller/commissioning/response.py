"""How a reading answers steps of the setpoint, and what that says of the signs and scales.

The model is  reading(t) = scale * command(t - delay) + whatever wind and load do.  Each step gives
one estimate, from just before it to just after, so slow drift cancels. Their scatter is the error.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.commissioning.diagnosis import mend_for
from controller.config.sources import SOURCES
from controller.model.arrays import Array

# Standard errors that a scale must stand clear of 0. High, as the delay is picked from the same data.
_CLEAR = 6.0
# Standard errors that make up the stated margin.
_MARGIN = 3.0
_LONGEST_DELAY_HOLDS = 2.0
# A scale this near to a power of ten counts as that: losses and rounding explain the rest.
_NEAR = 1.45


@dataclass(frozen=True)
class Trace:
    times_s: Array  # (samples,)
    command_kw: Array  # (samples,): the discharge asked for from each sample on
    readings: Mapping[str, Array]  # each measured power: (samples,)
    steps_s: Array  # (steps,): when the command was stepped, `hold_s` apart
    hold_s: float


@dataclass(frozen=True)
class Response:
    scale: float  # signed; 1 is right
    error: float  # its standard error
    delay_s: float  # to half of the step

    @property
    def clear(self) -> bool:
        return abs(self.scale) > _CLEAR * self.error

    @property
    def margin(self) -> float:
        return _MARGIN * self.error

    @property
    def decade(self) -> float:
        return float(10.0 ** round(math.log10(abs(self.scale))))


def response(trace: Trace, name: str, unsigned: bool = False) -> Response:
    """Of `battery_kw` or `grid_kw`. With `unsigned`, to the size of the command whichever its direction."""
    times_s, hold_s = trace.times_s, trace.hold_s
    # Discharging lowers the import.
    command = np.abs(trace.command_kw) if unsigned else trace.command_kw * (-1 if name == "grid_kw" else 1)
    reading = _without_surroundings(trace, name)

    def jumps(values: Array, at_s: Array, gap_s: float) -> Array:
        """For each instant, the mean over a window after it less that over one before: (instants,)."""
        offset_s = times_s - at_s[:, None]  # (instants, samples)
        after, before = ((side * offset_s >= gap_s) & (side * offset_s < hold_s / 2) for side in (1, -1))
        means = [window @ values / np.maximum(window.sum(axis=1), 1) for window in (after, before)]
        return np.asarray(means[0] - means[1])

    def fit(delay_s: float, gap_s: float) -> tuple[float, float]:
        steps_s = trace.steps_s[trace.steps_s + delay_s + hold_s / 2 <= times_s[-1]]
        asked, seen = jumps(command, steps_s, gap_s), jumps(reading, steps_s + delay_s, gap_s)
        if len(asked) < 2 or not asked.any():
            return 0.0, math.inf
        scale = float(asked @ seen / (asked @ asked))
        scatter = float(np.sum((seen - scale * asked) ** 2)) / (len(asked) - 1)
        # The floor keeps rounding in a constant reading from passing for an answer.
        return scale, max(math.sqrt(scatter / float(asked @ asked)), 1e-6)

    # With no gap between the windows, the jump peaks where they meet at the middle of the rise.
    delays_s = np.arange(0.0, _LONGEST_DELAY_HOLDS * hold_s, hold_s / 24)
    delay_s = float(max(delays_s, key=lambda delay_s: abs(fit(delay_s, 1e-9)[0])))
    return Response(*fit(delay_s, hold_s / 4), delay_s)


def _without_surroundings(trace: Trace, name: str) -> Array:
    """The reading, less measured supply and load if that makes it calmer. Either sign, as theirs may be wrong."""
    reading = trace.readings[name]
    surplus = sum(trace.readings.get(f"{source}_kw", 0.0) for source in SOURCES) - trace.readings.get("load_kw", 0.0)
    candidates = (reading + sign * surplus for sign in (0, 1, -1))
    return np.asarray(min(candidates, key=lambda values: float(np.abs(np.diff(values)).sum())))


def verdict(setpoint: str, responses: Mapping[str, Response], exported: bool) -> list[str]:
    """The fewest mends that explain the responses. What both readings get wrong alike is the setpoint's."""
    clear = {name: each for name, each in responses.items() if each.clear}
    if not clear and all(abs(each.scale) + each.margin < 1 / _NEAR for each in responses.values()):
        return [
            f"the battery did not move: check the address of {setpoint} and the enable steps, "
            "whether its scale is far too large a number, and whether the inverter has power to spare"
        ]
    findings = []
    expected = max((abs(each.scale) for each in clear.values()), default=0.0)
    for name in sorted(responses.keys() - clear.keys()):
        if abs(responses[name].scale) + responses[name].margin < expected / 2:
            findings.append(f"{name} does not follow the other reading: check both scales, and what each one measures")
        else:
            findings.append(f"cannot tell how {name} answers: try again when the wind and the load are steadier")
    factors = {name: math.copysign(each.decade, each.scale) for name, each in clear.items()}
    if len(clear) == 1:
        ((name, factor),) = factors.items()
        if factor != 1:
            findings.append(f"{mend_for(setpoint, factor)}, or else {mend_for(name, 1 / factor)}")
    elif clear:
        battery, meter = factors["battery_kw"], factors["grid_kw"]
        shared = (-1 if battery < 0 and meter < 0 else 1) * (abs(battery) if abs(battery) == abs(meter) else 1)
        findings += [mend_for(setpoint, shared)] if shared != 1 else []
        findings += [mend_for(name, shared / factor) for name, factor in factors.items() if factor != shared]
        if meter < 0 < battery and not exported:
            findings[-1] += ", or it has no sign: it never read below 0"
    for name, each in clear.items():
        size, margin = abs(each.scale) / each.decade, each.margin / each.decade
        if size + margin < 1 / _NEAR or size - margin > _NEAR:
            findings.append(
                f"{name} moved by {abs(each.scale):.2g} times the setpoint: check that both cover every phase, "
                "and any current transformer's ratio"
            )
    return findings
