"""Hashes of data, and seeds that are made from them."""

import hashlib
import json

import numpy as np

from epidraws.inference.spec import KernelSpec, ModelSpec


def stable_hash(*parts: object) -> str:
    """A hash of arrays and plain values that is the same on every machine."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(np.ascontiguousarray(part, dtype="<f8").tobytes())
        else:
            hashed.update(json.dumps(part, default=str, sort_keys=True).encode())
        hashed.update(b"|")
    return hashed.hexdigest()


def seed_from(*parts: object) -> int:
    """A seed of 60 bits that follows from these arrays and plain values."""
    return int(stable_hash(*parts)[:15], 16)


def seed_for_model(spec: ModelSpec | KernelSpec, seed: int | None) -> int:
    """A seed for this model and its data, so that two fits given one seed are independent."""
    if isinstance(spec, KernelSpec):
        return seed_from(int(seed or 0), spec.identity)
    # In single precision, so that rounding in the last digit does not change the seed.
    arrays = (np.asarray(array, dtype=np.float32) for array in spec.data.values())
    return seed_from(int(seed or 0), spec.form, dict(spec.coords), *arrays)
