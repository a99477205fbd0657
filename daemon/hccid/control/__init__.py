"""What passes between the daemon and the engine controller. No I/O."""
