"""Cylinder volume, pegging, heat release and cycle metrics. No I/O."""
