"""Many craft, stepped in one call by the same compiled code that steps one."""
