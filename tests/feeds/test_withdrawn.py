"""Prices that their source has taken back are not acted on."""

import asyncio
import json

import numpy as np
import pytest

from controller.devices.connections import Connections
from controller.feeds.board import FeedBoard
from controller.forecast.prices import complete_prices
from controller.model.calendar import iso
from controller.runtime.clock import Clock
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.builders import START_S

TARIFF = {"buy": 0.3, "sell": 0.04}
HEADER = "time,buy_price,sell_price\n"


def rows(hours, cells="0.08,0.01"):
    return HEADER + "".join(f"{iso(START_S + 3600 * hour)},{cells}\n" for hour in hours)


def board_of(site):
    clock = Clock(START_S)
    return FeedBoard(site, clock, Connections(site, clock))


def buy_prices(site, board, first=0):
    return complete_prices(site, START_S + 3600 * np.arange(first, 6.0), board.outside().buy, None)[0].tolist()


@pytest.mark.parametrize(
    ("after", "cheap"),
    [
        (rows([0, 1]), [0, 1]),
        (rows([3, 4]), [3, 4]),
        (rows([0, 1, 3, 4]), [0, 1, 3, 4]),
        (rows([-3, -2]), []),
        (rows(range(5), ",0.01"), []),
        (rows(range(5), "0.01").replace("buy_price,", ""), []),
        (HEADER, []),
    ],
    ids=["end", "start", "middle", "only the past", "blanked", "column removed", "header only"],
)
@virtual
async def test_rows_deleted_from_a_watched_file(tmp_path, after, cheap):
    (tmp_path / "p.csv").write_text(rows(range(5)))
    site = bench_site(tmp_path, tariff=TARIFF | {"prices_file": "p.csv"})
    await (board := board_of(site)).read_files()
    assert buy_prices(site, board) == [0.08] * 5
    (tmp_path / "p.csv").write_text(after)
    await board.read_files()
    assert buy_prices(site, board) == pytest.approx([0.08 if hour in cheap else 0.3 for hour in range(5)])
    assert not any(feed.problem or feed.ran_out for feed in board.feeds)


@pytest.mark.parametrize("broken", ["", "time,buy_pr", "<html>"])
@virtual
async def test_a_broken_file_withdraws_nothing(tmp_path, broken):
    (tmp_path / "p.csv").write_text(rows(range(5)))
    site = bench_site(tmp_path, tariff=TARIFF | {"prices_file": "p.csv"})
    await (board := board_of(site)).read_files()
    (tmp_path / "p.csv").write_text(broken)
    await board.read_files()
    assert (buy_prices(site, board), bool(board.feeds[0].problem)) == ([0.08] * 5, True)


@virtual
async def test_rows_deleted_while_stopped_do_not_come_back_from_the_cache(tmp_path):
    (tmp_path / "p.csv").write_text(rows(range(4)))
    site = bench_site(tmp_path, control={"period_s": 40}, tariff=TARIFF | {"prices_file": "p.csv"})
    async with plant_on_wires(site) as rig:
        async with controlling(rig):
            (tmp_path / "p.csv").write_text(rows(range(5)))
            await asyncio.sleep(100)
        assert buy_prices(rig.site, board_of(rig.site)) == [0.08] * 5
        (tmp_path / "p.csv").write_text(rows([3, 4]))
        async with controlling(rig) as running:
            await asyncio.sleep(100)
            assert running.status.prices == (0.3, 0.04)


@virtual
async def test_a_message_replaces_its_own_span_and_gets_the_fees(tmp_path):
    tariff = TARIFF | {"buy_fee": 0.01, "periods": [{"start": "04:30", "end": "05:00", "buy_fee": 0.21}]}
    site = bench_site(tmp_path, tariff=tariff, feeds={"spot": {"topic": "spot", "buy": {"tax": 0.5}}})
    board = board_of(site)
    for hours, prices in ((range(-2, 5), [90] * 7), (range(4), [290, None, 290, 290])):
        times_s = [int(START_S) + 3600 * hour for hour in hours]
        board.feeds[0].receive(
            json.dumps({"unix_seconds": times_s, "price": prices, "unit": "EUR/MWh"}).encode(), False
        )
        await board.feeds[0].refresh()
    assert buy_prices(site, board, -2) == pytest.approx([0.15, 0.15, 0.45, 0.3, 0.45, 0.45, 0.3])
    assert np.isnan(board.outside().buy.at(START_S + 3600))
