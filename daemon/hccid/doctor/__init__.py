"""The checks of `hccid doctor`."""
