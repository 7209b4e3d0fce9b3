"""Delays and transfer functions for the hostile plants."""

import numpy as np
from scipy.signal import ss2tf


def delays(rng, document):
    """A computation delay, and dead times of up to a third of the horizon."""
    if rng.random() < 0.3:
        document["controller"]["computation_delay"] = True
    if rng.random() < 0.35:
        for table in [*document["input"], *(document.get("disturbance") or [])]:
            table["dead_time"] = _dead_time(rng, document)


def _dead_time(rng, document):
    samples = rng.uniform(0, document["controller"]["horizon"] / 3)
    return samples if document["model"].get("continuous") else round(samples)


def transfers(rng, document):
    """The same plant as transfer functions, which then share every pole, unless the document
    speaks of its states. A stable one gets a dead time for each pair."""
    model = document["model"]
    of_states = any(limit.get("state") for limit in document.get("limit") or [])
    if rng.random() > 0.2 or of_states or document.get("state") or model.get("offset") is not None:
        return
    A, B, C = (model.pop(letter) for letter in "ABC")
    driving = [*document["input"], *(document.get("disturbance") or [])]
    zero = np.zeros((len(C), len(driving) - B.shape[1]))
    E, F = model.pop("E", None), model.pop("F", None)
    B = np.hstack([B, np.zeros((len(A), zero.shape[1])) if E is None else E])
    D = np.hstack([np.zeros((len(C), len(document["input"]))), zero if F is None else F])
    poles = np.linalg.eigvals(A)
    stable = (poles.real < -1e-6 if model.get("continuous") else np.abs(poles) < 1 - 1e-6).all()
    model.setdefault("continuous", False)
    document["transfer"] = []
    for j, signal in enumerate(driving):
        for i, output in enumerate(document["output"]):
            size = max(np.abs(np.linalg.matrix_power(A, k) @ B[:, j] @ C[i]) for k in range(len(A)))
            (numerator,), denominator = ss2tf(A, B[:, [j]] / (size or 1), C[[i]], [[0]])
            numerator[np.abs(numerator) < 1e-12 * np.abs(denominator)] = 0.0
            document["transfer"].append(
                {
                    "input": signal["name"],
                    "output": output["name"],
                    "numerator": numerator * size + D[i, j] * denominator,
                    "denominator": denominator,
                    "dead_time": _dead_time(rng, document) if stable else 0.0,
                }
            )
    document["scenario"]["initial_state"] = None
