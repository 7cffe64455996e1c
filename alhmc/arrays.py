"""Array helpers shared by every layer."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_CHUNK_ELEMENTS, _SMALLEST_CHUNK = 100_000, 64


def unmasked(values: Any) -> Any:
    """With NaN for what is masked, where numpy would give the fill value or 0."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in values):
        return [unmasked(item) for item in values]
    return values


def to_json_value(value: Any) -> Any:
    """Plain data for strict JSON, which has no infinity or NaN: they become "inf", "-inf" and "nan"."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else to_json_value(value.tolist())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_value(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def from_json_record(record: dict[str, Any]) -> dict[str, Any]:
    """Undo `to_json_value` on a flat record that holds no user's text."""
    return {key: float(item) if item in ("inf", "-inf", "nan") else item for key, item in record.items()}


def effective_size(weights: Array) -> float:
    """The number of equally weighted samples that these weighted ones are worth (Kish)."""
    top = weights.max(initial=0.0)
    if top <= 0:
        return 0.0
    scaled = weights / top
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def resample(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices drawn in proportion to `weights` by systematic resampling, in random order."""
    edges = np.cumsum(weights)
    marks = (rng.random() + np.arange(size)) * (edges[-1] / size)
    return rng.permutation(np.searchsorted(edges, marks).clip(max=len(weights) - 1))


def upper_quantiles(values: Array, weights: Array, tail: float) -> Array:
    """For each column, the largest value with a weight of `tail` at or above it; its maximum if there is none."""
    falling = np.negative(values.T, order="C")
    # Even the lightest rows fill the tail within this count, so only so many have to be sorted.
    count = min(int(np.searchsorted(np.cumsum(np.sort(weights)), tail)) + 2, len(weights))
    quantiles = np.empty(len(falling))
    for index, column in enumerate(falling):
        top = column.argpartition(count - 1)[:count]
        top = top[column[top].argsort()]
        quantiles[index] = -column[top[(weights[top].cumsum() >= tail).argmax()]]
    return quantiles


def chunks(count: int, width: int) -> list[slice]:
    """Of so many rows, each of this many numbers, such that a chunk stays in the processor's cache. At least one."""
    size = max(_CHUNK_ELEMENTS // width, _SMALLEST_CHUNK)
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]
