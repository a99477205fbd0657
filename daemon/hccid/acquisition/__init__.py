"""The sample ring, the processes that fill it, and crank sync."""
