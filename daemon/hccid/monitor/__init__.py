"""What people see of a running daemon: the stream, the page and the summary."""
