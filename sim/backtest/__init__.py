"""Replays past data in closed loop, and compares strategies on it."""

from sim.backtest.compare import Backtest, run_backtest

__all__ = ["Backtest", "run_backtest"]
