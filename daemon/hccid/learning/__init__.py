"""The weighted ring extreme learning machine (WR-ELM) and its scores. No I/O."""
