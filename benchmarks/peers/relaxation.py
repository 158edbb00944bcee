"""How fast linear chains forget, from the frames of any program."""

from typing import Any

import numpy as np


def autocorrelation(series: np.ndarray) -> np.ndarray:
    """Along the first axis, summed over the others."""
    spectrum = np.fft.rfft(series, 2 * len(series), axis=0)
    found = np.fft.irfft(abs(spectrum) ** 2, axis=0)[: len(series)].reshape(len(series), -1).sum(axis=1)
    return found / found[0]


def shapes(chains: np.ndarray) -> dict[str, np.ndarray]:
    """What `costs` needs of frames (frames, molecules, atoms, 3)."""
    bonds = np.diff(chains, axis=2)
    normals = np.cross(bonds[:, :, :-1], bonds[:, :, 1:])
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    return {
        "trans_fraction": ((normals[:, :, :-1] * normals[:, :, 1:]).sum(axis=-1) < -0.5).mean(axis=(1, 2)),
        "rg2": chains.var(axis=2).sum(axis=-1).mean(axis=1),
        "end_to_end": chains[:, :, -1] - chains[:, :, 0],
    }


def costs(series: dict[str, np.ndarray], cpu_seconds: float) -> dict[str, Any]:
    """CPU seconds per independent sample (Geyer), and for the end-to-end vector to fall to 1/e."""
    report: dict[str, Any] = {"cpu_seconds": cpu_seconds}
    for name in ("trans_fraction", "rg2"):
        values = series[name]
        pairs = autocorrelation(values - values.mean())[: len(values) // 2 * 2].reshape(-1, 2).sum(axis=1)
        kept = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
        samples = len(values) / max(1, 2 * np.minimum.accumulate(kept).sum() - 1)
        error = values.std() / samples**0.5
        report[name] = {"mean": values.mean(), "error": error, "ess": samples, "cost": cpu_seconds / samples}
    decay = autocorrelation(series["end_to_end"])
    report["end_to_end"] = {"cost": np.argmax(decay < 1 / np.e) * cpu_seconds / len(decay)}
    return report
