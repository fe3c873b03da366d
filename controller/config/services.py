"""The site file's network services: the MQTT broker and the web page."""

import os
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from controller.config.base import FilePath, Port, Positive, Section, key_error
from controller.files.errors import InputError
from controller.files.text import decode, read_bytes


def _plain_topic(topic: str) -> str:
    if not topic or len(topic) > 1000 or set(topic) & {"+", "#"} or not topic.isprintable():
        raise ValueError("must be one MQTT topic, without the wildcards + and # or control characters")
    return topic


Topic = Annotated[str, AfterValidator(_plain_topic)]


def read_secret(key: str, env: str | None, file: Path | None) -> str | None:
    """A secret named by `key`_env or `key`_file. Secrets are never held in the site's models."""
    if file is not None:
        secret = decode(read_bytes(file, 65536), str(file)).strip()
        if not secret:
            raise InputError(f"{key}_file: {file} is empty")
        return secret
    if env is not None and not os.environ.get(env):
        raise InputError(f"{key}_env: the environment variable it names is not set")
    return None if env is None else os.environ[env]


class Broker(Section):
    host: str = "127.0.0.1"
    port: Port = 1883
    username: str | None = None
    password_env: str | None = None
    password_file: FilePath | None = None
    tls: bool = False
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.password_env or self.password_file) and not self.username:
            raise key_error("username", "is required with a password; add it")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise key_error("tls", "must be true when a certificate is given")
        return self


class Mqtt(Broker):
    topic: Topic = "windkeep"
    publish_s: Positive | None = None
    commands: bool = False
    home_assistant: bool = True
    discovery_prefix: Topic = "homeassistant"


def _host_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", name, re.ASCII):
        raise ValueError('must be a bare name such as "windkeep.example.org", with no scheme, port or wildcard')
    return name.lower().removesuffix(".")


class Web(Section):
    host: str = "127.0.0.1"
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    port: Port = 8080
    token_env: str | None = None
    token_file: FilePath | None = None

    def url(self, port: int | None = None) -> str:
        """Where this machine reaches the page."""
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port or self.port}/"
