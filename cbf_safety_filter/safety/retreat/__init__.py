"""Leaving the body with no state to trust. docs/theory/retreat.md says what that promises."""
