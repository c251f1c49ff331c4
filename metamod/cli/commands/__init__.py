"""One command a module. Each defines `register(app)`."""
