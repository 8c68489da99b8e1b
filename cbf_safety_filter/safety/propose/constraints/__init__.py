"""The QP and its constraints, which make the filter act early and smoothly."""
