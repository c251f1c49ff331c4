"""Farm policy: what a scenario may say, and how it becomes rows, columns and regimes."""
