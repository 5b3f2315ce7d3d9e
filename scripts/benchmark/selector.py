"""SensorSelector beside PySensors: the error on rows that neither has seen, and the time to fit."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridsense
from scripts.benchmark.measuring import print_table, timed

SENSORS = 10
#: Of a sensor, as a share of a typical site's standard deviation.
NOISE = 0.05


def simbench_year() -> pd.DataFrame:
    """Every load profile that SimBench has, P and Q, by the hour."""
    import simbench

    path = Path(simbench.complete_data_path(0)) / "LoadProfile.csv"
    return pd.read_csv(path, sep=";", index_col="time").iloc[::4]


def rows_for(history: pd.DataFrame) -> Iterator[list[str]]:
    """Each method learns from the even weeks, and estimates the odd ones from noisy readings."""
    from pysensors import SSPOR
    from pysensors.basis import SVD
    from pysensors.optimizers import QR, TPGR

    is_held_out = np.arange(len(history)) // (7 * 24) % 2 == 1
    learnt, truth = history.to_numpy()[~is_held_out], history.to_numpy()[is_held_out]
    mean = learnt.mean(axis=0)
    sigma = NOISE * learnt.std(axis=0).mean()
    readings = truth + sigma * np.random.default_rng(0).standard_normal(truth.shape)

    def row(name: str, seconds: float, estimates: Any) -> list[str]:
        share = np.sqrt(np.mean((estimates - truth) ** 2) / np.mean((mean - truth) ** 2))
        return [name, f"{seconds:.2g} s", f"{100 * share:.1f} %"]

    for name, prove in (("`SensorSelector`", False), ("`SensorSelector`, with `prove`", True)):
        selector = gridsense.SensorSelector(SENSORS, sigma, prove=prove)
        seconds, _ = timed(selector.fit, learnt, repeats=1 if prove else 5)
        yield row(name, seconds, selector.inverse_transform(selector.transform(readings)))
    for name, modes, optimizer, method in (
        ("QR, least squares", SENSORS, QR(), "unregularized"),
        ("QR, regularized", SENSORS, QR(), None),
        ("TPGR, regularized", 10 * SENSORS, TPGR(SENSORS, noise=sigma), None),
    ):
        peer = SSPOR(SVD(modes, random_state=0), optimizer, SENSORS)
        seconds, _ = timed(lambda own=peer: own.fit(learnt - mean, quiet=True, seed=0), repeats=5)
        estimates = peer.predict((readings - mean)[:, peer.get_selected_sensors()], method=method, noise=sigma)
        yield row(f"PySensors {name}, {modes} modes", seconds, mean + estimates)


def selector() -> None:
    history = simbench_year()
    title = f"{SENSORS} sensors among {history.shape[1]} sites"
    print_table(title, ("Method", "Time to fit", "RMS error, as a share of that with no sensor"), rows_for(history))
