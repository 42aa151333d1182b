"""Taking forecasts and alerts to those who act on them."""
