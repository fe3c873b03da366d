"""Each network's lesson and its exam. Every fourth week is kept unseen."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from controller.config import Site
from controller.config.network import DISPATCH_INPUTS, Network
from controller.control.strategies.dispatch import by_network
from controller.model.arrays import Array, Mask
from controller.model.network import predict
from controller.series import SiteData
from sim.backtest.loop import closed_loop, idealised
from sim.studies.ann.exact import Levelling, hold_limit_kw, least_peak_kw, least_size_kwh
from sim.studies.ann.training import train

WEEK_H = 168
PURPOSES = ("levelling", "shaving", "sizing")
SIZING_INPUTS = ("mean_load_kw", "peak_load_kw", "mean_wind_kw", "wind_at_peak_kw", "soc")
_LESSON_WEEKS = 16
_SOCS_AN_HOUR = 2
_SIZING_SAMPLES = 5760


class Trained(NamedTuple):
    network: Network
    scores: dict[str, Any]
    ours: Array  # on the unseen data: battery power by hour and week, or sizes
    best: Array


@dataclass(frozen=True, eq=False)
class School:
    site: Site
    load_kw: Array  # hours x weeks
    sources_kw: dict[str, Array]
    limit_share: float
    seed: int

    @property
    def unseen(self) -> Mask:
        return np.asarray(np.arange(self.load_kw.shape[1]) % 4 == 3)

    @property
    def supply_kw(self) -> Array:
        """Wind and sun together, which a network takes in its inputs named for wind."""
        return np.asarray(sum(self.sources_kw.values()))

    @property
    def net_kw(self) -> Array:
        return self.load_kw - self.supply_kw

    def __call__(self, purpose: str) -> Trained:
        return self._sizing() if purpose == "sizing" else self._dispatch(purpose)

    def _dispatch(self, purpose: str) -> Trained:
        site, rng, battery = self.site, np.random.default_rng(self.seed), self.site.battery
        middle = (battery.soc_floor + battery.soc_max) / 2
        # A lower limit would empty the battery before the hardest peak.
        cap_kw = float(least_peak_kw(site, self.net_kw[:, ~self.unseen], middle).max())

        inputs, targets, seen = [], [], np.flatnonzero(~self.unseen)
        for week in seen[np.unique(np.linspace(0, len(seen) - 1, _LESSON_WEEKS).astype(int))]:
            # From any SOC, not only the best course's: the network must know the way back from its own mistakes.
            socs = rng.uniform(battery.soc_floor, battery.soc_max, (WEEK_H, _SOCS_AN_HOUR))
            net_kw = self.net_kw[:, week]
            if purpose == "levelling":
                optimum = Levelling(site, net_kw)
                targets += [optimum.power_kw(hour, socs[hour]) for hour in range(WEEK_H)]
            else:
                targets += list(
                    hold_limit_kw(site, net_kw[None, :, None] + 0 * socs, cap_kw, battery.capacity_kwh, socs)[0]
                )
            inputs.append(
                np.stack(
                    np.broadcast_arrays(self.load_kw[:, week, None], self.supply_kw[:, week, None], socs), -1
                ).reshape(-1, 3)
            )
        network = train(purpose, DISPATCH_INPUTS, np.vstack(inputs), np.concatenate(targets), self.seed)
        return self._examine(network, middle)

    def _examine(self, network: Network, middle: float) -> Trained:
        """Each unseen week in closed loop, within the constraints."""
        site, net_kw, courses = self.site, self.net_kw[:, self.unseen], []
        edges_s, free = np.linspace(0, 3600 * WEEK_H, WEEK_H + 1), np.zeros(WEEK_H)
        for column in np.flatnonzero(self.unseen):
            own = {name: kw[:, column] for name, kw in self.sources_kw.items()}
            week = SiteData(edges_s, own["wind"], self.load_kw[:, column], free, free, solar_kw=own.get("solar"))
            run = closed_loop(
                idealised(site, week),
                week,
                lambda _, seen: by_network(network, seen),
                soc=middle,
            )
            courses.append(run.battery_kw)
        ours = np.column_stack(courses)
        if network.purpose == "levelling":
            best = np.column_stack([Levelling(site, week_kw).course_kw() for week_kw in net_kw.T])
            measure, values = "std_kw", [(net_kw - kw).std(axis=0).mean() for kw in (0, ours, best)]
        else:
            best = hold_limit_kw(site, net_kw, least_peak_kw(site, net_kw, middle), site.battery.capacity_kwh, middle)
            measure, values = "peak_kw", [(net_kw - kw).max() for kw in (0, ours, best)]
        bare, learned, exact = map(float, values)
        captured = (bare - learned) / (bare - exact) if bare > exact else None
        return Trained(
            network,
            {"measure": measure, "no_battery": bare, "network": learned, "exact": exact, "captured": captured},
            ours,
            best,
        )

    def _sizing(self) -> Trained:
        battery, rng = self.site.battery, np.random.default_rng(self.seed)
        limit_kw = float(np.quantile(self.net_kw[:, ~self.unseen], self.limit_share))

        def cases(weeks: Mask, count: int) -> tuple[Array, Array]:
            load_kw, supply_kw = (kw[:, weeks].T.reshape(-1, 24).T for kw in (self.load_kw, self.supply_kw))
            day = rng.integers(load_kw.shape[1], size=count)
            load_kw, supply_kw = load_kw[:, day], supply_kw[:, day]
            soc = battery.soc_floor + (battery.soc_max - battery.soc_floor) * rng.uniform(0.25, 1, count)
            at_peak_kw = supply_kw[load_kw.argmax(axis=0), np.arange(count)]
            features = np.column_stack(
                [load_kw.mean(axis=0), load_kw.max(axis=0), supply_kw.mean(axis=0), at_peak_kw, soc]
            )
            return features, least_size_kwh(self.site, load_kw - supply_kw, limit_kw, soc)

        network = train("sizing", SIZING_INPUTS, *cases(~self.unseen, _SIZING_SAMPLES), self.seed)
        features, best = cases(self.unseen, _SIZING_SAMPLES // 8)
        ours = np.maximum(predict(network, features), 0.0)
        scores = {
            "limit_kw": limit_kw,
            "mean_kwh": float(best.mean()),
            "mean_error_kwh": float(np.abs(ours - best).mean()),
            "r2": float(1 - np.mean((ours - best) ** 2) / max(best.var(), 1e-12)),
            "undersized_share": float(np.mean(ours < 0.9 * best - 1e-3)),
        }
        return Trained(network, scores, ours, best)
