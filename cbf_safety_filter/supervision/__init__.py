"""What to believe, and what to do when inputs fail: stamps, frames, watchdogs, lockstep."""
