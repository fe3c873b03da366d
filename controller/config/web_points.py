"""The keys of points and devices that are reached over HTTP."""

from controller.config.base import Section

WEB_PROTOCOLS = ("home-assistant", "http")


class WebPlace(Section):
    entity: str | None = None
    url: str | None = None

    @property
    def web_place(self) -> str | None:
        return self.entity or self.url


class WebService(Section):
    url: str | None = None
