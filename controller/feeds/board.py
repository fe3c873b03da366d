"""All of a site's feeds, put together as what the planner knows from outside."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from controller.config import Site
from controller.config.data import Feed, Markup
from controller.devices.connections import Connections
from controller.feeds.feed import LiveFeed
from controller.forecast import Outside
from controller.runtime.alarms import Alarms
from controller.runtime.clock import Clock
from controller.series import Series
from controller.series.published import marked_up


class FeedBoard:
    def __init__(self, site: Site, clock: Clock, connections: Connections) -> None:
        self._site, self._clock, configs = site, clock, dict(site.feeds)
        if site.tariff.prices_file:
            from controller.series.assemble import price_columns

            for role, column in price_columns(site).items():
                keys = {"file": site.tariff.prices_file, "column": column, role: Markup()}
                configs[f"prices_file {role}"] = Feed.model_validate(keys)
        self.feeds = [LiveFeed(site, name, config, clock) for name, config in configs.items()]
        for feed in self.feeds:
            if feed.config.topic and site.mqtt:
                connections.client(site.mqtt).subscribe(feed.config.topic, feed.receive)

    def outside(self) -> Outside:
        latest, day_ahead = dict[str, Series](), dict[str, Series]()
        for feed in self.feeds:
            latest |= feed.latest
            day_ahead |= feed.day_ahead
            for role in ("buy", "sell"):
                if (markup := getattr(feed.config, role)) and feed.series:
                    latest[role] = marked_up(self._site, role, feed.series, markup)
        return Outside(
            buy=latest.get("buy"),
            sell=latest.get("sell"),
            wind_ms=latest.get("wind"),
            load_kw=latest.get("load"),
            solar_kw=latest.get("solar"),
            irradiance_w_m2=latest.get("irradiance"),
            wind_ms_day_ahead=day_ahead.get("wind"),
            irradiance_day_ahead_w_m2=day_ahead.get("irradiance"),
        )

    async def read_files(self) -> None:
        await asyncio.gather(*(feed.refresh() for feed in self.feeds if feed.config.file))

    @asynccontextmanager
    async def running(self, tell: Callable[[Outside], None], alarms: Alarms, persist: bool) -> AsyncIterator[None]:
        def raise_alarms() -> None:
            for feed in self.feeds:
                alarms.set(f"feed {feed.name}", feed.problem or ("Its data has run out" if feed.ran_out else None))

        def changed() -> None:
            raise_alarms()
            tell(self.outside())

        async def watch_for_the_end() -> None:
            while self.feeds:
                await self._clock.sleep(300)
                raise_alarms()

        await self.read_files()
        changed()
        tasks = [
            asyncio.create_task(work)
            for work in (watch_for_the_end(), *(feed.run(changed, persist) for feed in self.feeds))
        ]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
