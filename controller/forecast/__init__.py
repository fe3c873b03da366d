"""Outlooks for wind, load and prices, learned online from the site's own history."""

from controller.forecast.forecaster import Forecaster
from controller.forecast.history import History
from controller.forecast.outlook import Outlook
from controller.forecast.outside import Outside

__all__ = ["Forecaster", "History", "Outlook", "Outside"]
