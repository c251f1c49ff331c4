"""Model sets, their building blocks, scenarios, indicators and the market."""
