"""What `hccid bench` measures."""
