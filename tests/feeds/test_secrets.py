"""A feed's key stays out of its problem, which is what alarms, the log and `check` show."""

import base64
import html
import json
import random
import re
import string
from urllib.parse import quote, quote_plus

import pytest
from aiohttp import web

from controller.feeds.redact import redacted
from tests.bench import virtual
from tests.feeds.test_feeds import fetched, server

KEY = 'Zq7x/Wv9k+Jm3p= Xy5&t"Qz8wé'
SPELLINGS = {
    "plain": str,
    "percent": lambda key: quote(key, safe=""),
    "lower case": lambda key: quote(key, safe="").lower(),
    "twice": lambda key: quote(quote(key, safe="")),
    "every byte": lambda key: "".join(f"%{byte:02x}" for byte in key.encode()),
    "plus": quote_plus,
    "json": lambda key: json.dumps(key)[1:-1].replace("/", "\\/"),
    "json, every letter": lambda key: "".join(f"\\u{ord(char):04X}" for char in key),
    "html": html.escape,
    "base64": lambda key: base64.b64encode(f"user:{key}".encode()).decode(),
    "cut short": lambda key: quote(key, safe="")[:13],
    "its end": lambda key: key[7:],
}
REPLIES = {
    "400": lambda echo: web.json_response({"message": f"No such key {echo} here"}, status=400),
    "200": lambda echo: web.json_response({"detail": f"No such key {echo} here"}),
    "header": lambda echo: web.Response(text=f"time;{echo};{echo}2\n2025-01-06T00:00Z;1;2\n2025-01-06T01:00Z;1;2"),
    "cell": lambda echo: web.Response(
        text=f"time;EUR/kWh\n2025-01-06T00:00Z;1\n2025-01-06T01:00Z;1{echo}\n2025-01-06T02:00Z;1"
    ),
    "cookie": lambda echo: web.Response(status=403, headers={"Set-Cookie": f"a,{quote(echo)}=1"}),
}


@pytest.mark.parametrize("reply", REPLIES)
@virtual
async def test_an_echoed_key_is_never_shown(tmp_path, monkeypatch, caplog, reply):
    monkeypatch.setenv("FEED_KEY", KEY)
    for name, spell in SPELLINGS.items():
        echo = spell(KEY)
        async with server(lambda _, echo=echo: REPLIES[reply](echo)) as (url, _):
            _, problem = await fetched(tmp_path, {"url": url + "/?k={key}", "key_env": "FEED_KEY", "buy": {}})
        assert problem
        shown = (problem + caplog.text).lower()
        assert not re.search(r"zq7x|wv9k|jm3p|qz8w|%5a|u005a", shown), name
        assert echo[10:22].lower() not in shown or len(echo) < 22, name
        assert "No such key" in problem or reply not in ("400", "200") or len(echo) > 150


def test_any_stack_of_escapes_cut_anywhere_is_hidden():
    rng = random.Random(1)
    layers = [SPELLINGS[name] for name in ("percent", "every byte", "json", "html")]
    for _ in range(300):
        echo = key = "".join(rng.choices(string.ascii_letters + string.digits + "+/=-_&", k=32))
        for spell in rng.choices(layers, k=rng.randrange(4)):
            echo = spell(echo)
        shown = redacted(f"400: bad '{echo[: rng.randrange(len(echo) // 2, len(echo))]}'", key)
        assert shown == "400: bad '...'"


def test_unescaping_cannot_forge_a_log_line():
    assert redacted("bad%0AERROR \\ud800", KEY) == "bad ERROR  "
