"""Sizes and places, as the messages about a room give them."""

from cbf_safety_filter.body.shape import Array


def numbers(values: Array, between: str = ",") -> str:
    return between.join(f"{round(value, 6) + 0.0:.5g}" for value in values)


def size_and_place(low: Array, high: Array) -> str:
    return f"{numbers(high - low, ' x ')} m at ({numbers((low + high) / 2, ', ')})"
