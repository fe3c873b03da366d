"""`windkeep advise`: what to buy, and on which tariff."""
