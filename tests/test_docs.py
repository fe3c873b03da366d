"""Holds the manual to the code."""

import importlib
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from controller.cli.main import build
from controller.config import Site, parse_site
from controller.config.base import merged
from controller.config.data import Feed, ReadOptions
from controller.config.devices import Device
from controller.config.loads import Load
from controller.config.plant import GridPeriod
from controller.config.points import Point
from controller.config.services import Broker, Mqtt, Web
from controller.config.tariff import Period, Tier
from sim.studies.adequacy.system import Adequacy
from sim.studies.ann.run import Ann
from sim.studies.expand.settings import Expand, Transformer
from sim.studies.finance import Finance
from sim.studies.size.costs import Size

ROOT = Path(__file__).parents[1]
PAGES = {path.relative_to(ROOT).as_posix(): path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
REFERENCE = PAGES["docs/site-file.md"]
TABLES = {
    name: field.annotation for name, field in Site.model_fields.items() if name not in ("devices", "feeds", "loads")
} | {
    "mqtt": Mqtt,
    "web": Web,
    "[tariff.periods]": Period,
    "[tariff.tiers]": Tier,
    "[grid.periods]": GridPeriod,
    "devices.NAME": Device,
    "devices.NAME.points.POINT": Point,
    "feeds.NAME": Feed,
    "loads.NAME": Load,
}
DESCRIBED_ELSEWHERE = {Device: Broker.model_fields, Feed: ReadOptions.model_fields}


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(("table", "model"), TABLES.items())
def test_the_site_reference_has_each_key_with_its_default(table, model):
    section, listed = REFERENCE.split(f"\n## [{table}]\n")[1].split("\n## ")[0], set()
    for keys, defaults in re.findall(r"^\| (`.*?) \|(.*?)\|", section, re.MULTILINE):
        listed |= set(quoted(keys))
        for key, text in zip(quoted(keys), quoted(defaults) or [defaults.strip()] * len(quoted(keys)), strict=True):
            field = model.model_fields[key]
            assert field.is_required() == (text == "required"), key
            if quoted(defaults):
                default = str(field.default) if isinstance(field.default, Path) else field.default
                rounded = pytest.approx(default, rel=2e-3) if isinstance(default, float) else default
                assert tomllib.loads(f"x = {text}")["x"] == rounded, key
            elif not text:
                assert field.default in (None, ()), key
    assert listed == set(model.model_fields) - set(DESCRIBED_ELSEWHERE.get(model, ()))


@pytest.mark.parametrize(
    ("page", "model"),
    [("data", ReadOptions), *(("studies", model) for model in (Size, Expand, Transformer, Finance, Ann, Adequacy))],
)
def test_other_keys_are_named(page, model):
    named = {
        part
        for text in quoted(re.sub("```.*?```", "", PAGES[f"docs/{page}.md"], flags=re.S))
        for part in text.split(".")
    }
    assert set(model.model_fields) - named == set()


@pytest.mark.parametrize("page", ["feeds", "data"])
def test_the_toml_examples_load(page):
    site = tomllib.loads(blocks(REFERENCE, "toml")[0])
    [example] = blocks(PAGES[f"docs/{page}.md"], "toml")
    assert parse_site(merged(site, tomllib.loads(example))) != parse_site(site)


def test_the_api_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(blocks(PAGES["docs/api.md"], "python")[0], {})
    assert re.match(r"-?\d+\.\d\d \[", capsys.readouterr().out)


def test_the_api_page_names_every_export():
    text = PAGES["docs/api.md"]
    for path in (path for top in ("controller", "sim", "hil") for path in ROOT.glob(f"{top}/**/__init__.py")):
        package = ".".join(path.parent.relative_to(ROOT).parts)
        for name in getattr(importlib.import_module(package), "__all__", ()):
            assert f"| `{package}` |" in text
            assert re.search(rf"`{name}[`(]", text), name


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", PAGES[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_commands_and_flags_exist():
    root = typer.main.get_command(build())
    lines = re.findall(
        r"(?:^|`|sudo |-u windkeep |bin/)windkeep ((?!windkeep)[a-z][^`#\n]*)", "\n".join(PAGES.values()), re.M
    )
    assert len(lines) > 30
    for line in lines:
        command, words = root, shlex.split(line)
        while hasattr(command, "commands") and words:
            command = command.get_command(None, words.pop(0))
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags, line
