"""The `pdcvec` command: arguments, reading tables, writing samples."""
