"""Outlooks for wind, load and prices, learned online from the site's own history."""

from controller.forecast.forecaster import Forecaster, Outside
from controller.forecast.history import History
from controller.forecast.outlook import Outlook

__all__ = ["Forecaster", "History", "Outlook", "Outside"]
