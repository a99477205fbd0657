"""What compiled code is built from: the decorator, its cache, records and atomics."""
