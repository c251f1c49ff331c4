"""Market equilibria, their derivatives and their intervals."""
