"""Next-cycle combustion timing for HCCI engines, in real time."""
