"""The real-time filter. No I/O and no clock."""
