"""A simulated HCCI engine, with its sensors and its engine controller."""
