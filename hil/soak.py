"""A long scenario of random faults, on a site's synthetic wind, sun and loads."""

import random

from controller.cli.shared_clock import with_period
from controller.config import load_site
from controller.model.calendar import DAY_S, HOUR_S
from hil.events import Event, LoadEvent
from hil.scenario import Expect, Scenario, Script
from hil.twin import FAULTS


def soak_scenario(days: float, seed: int, period_s: float, name: str = "hybrid") -> Scenario:
    """About one fault an hour, from seconds to two hours long. Control must be back at the end."""
    site = load_site(name).changed(simulation={"seed": seed}).model_copy(update={"web": None})
    rng, events, duration_s, at_s = random.Random(seed), list[Event](), days * DAY_S, 0.0
    while (at_s := at_s + rng.expovariate(1 / HOUR_S)) < duration_s - 3 * HOUR_S:
        end_s = at_s + 5 * 1440 ** rng.random()
        if rng.random() < 0.25:
            outage = rng.choice(["grid_ok", "battery_ok", "broker_ok"])
            events += [
                Event.model_validate({"at_s": when_s, outage: ok}) for when_s, ok in ((at_s, False), (end_s, True))
            ]
        else:
            device = rng.choice(sorted(name for name, each in site.devices.items() if each.load is None))
            events += [
                Event(at_s=at_s, faults={device: rng.choice(FAULTS[1:])}),
                Event(at_s=end_s, faults={device: "none"}),
            ]
    # The loads' devices have faults on top of these, so that the battery's get no fewer.
    of_loads, at_s = sorted(name for name, each in site.devices.items() if each.load is not None), 0.0
    while of_loads and (at_s := at_s + rng.expovariate(1 / (3 * HOUR_S))) < duration_s - 3 * HOUR_S:
        device = rng.choice(of_loads)
        events += [
            Event(at_s=at_s, faults={device: rng.choice(FAULTS[1:])}),
            Event(at_s=at_s + 5 * 1440 ** rng.random(), faults={device: "none"}),
        ]
    # The car is taken out on some evenings.
    for day in range(int(days) if "car" in site.loads else 0):
        if rng.random() < 0.5:
            away_s = day * DAY_S + rng.uniform(18, 21) * HOUR_S
            for when_s, ready in ((away_s, False), (away_s + 2 * HOUR_S, True)):
                events.append(Event(at_s=when_s, loads={"car": LoadEvent(ready=ready)}))
    # A latch would last to the end.
    expect: tuple[Expect, ...] = (
        Expect(mode="safe", when="once"),
        Expect(from_s=duration_s - 0.5 * HOUR_S, mode="auto"),
    )
    # Faults may cost a load some of its need, but not most of it.
    expect += tuple(
        Expect(from_s=duration_s - 0.5 * HOUR_S, value=f"loads.{name}.kwh", min=0.5 * int(days) * load.energy_kwh)
        for name, load in site.loads.items()
        if load.energy_kwh
    )
    return Scenario(
        "soak", Script(duration_s=duration_s, events=tuple(events), expect=expect), with_period(site, period_s)
    )
