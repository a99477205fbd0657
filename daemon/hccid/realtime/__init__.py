"""The real-time thread: its loop, its libc calls and the result ring."""
