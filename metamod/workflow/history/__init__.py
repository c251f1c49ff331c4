"""Elasticities from observed years, and their backtest."""
