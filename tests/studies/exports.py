"""Invented meter exports, and the powers that they hold."""

import numpy as np
import pandas as pd
import pytest

TIMES = pd.date_range("2025-06-02", periods=6 * 48, freq="30min", name="time")
BUSES = ["9", "11", "17"]


def kilowatts(times=TIMES):
    return pd.DataFrame(np.random.default_rng(0).integers(100, 300, (len(times), 3)).astype(float), times, BUSES)


def long(wide=None, value="kwh", name="bus"):
    wide = kilowatts() / 2 if wide is None else wide
    return wide.reset_index().melt("time", var_name=name, value_name=value)


def assert_powers(found, expected):
    assert found.index.tolist() == expected.index.tolist()
    assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-3, nan_ok=True)


def nem12(quality="A"):
    lines = ["100,NEM12,202506120000,MDP,RETAILER"]
    for bus in BUSES:
        for suffix, extra in (("E1", kilowatts()[bus] / 2 + 7), ("B1", 0 * kilowatts()[bus] + 7)):
            lines.append(f"200,{bus},E1B1,1,{suffix},N1,M,KWH,30,")
            for day, part in extra.resample("D"):
                lines.append(f"300,{day:%Y%m%d},{','.join(map(str, part))},{quality},,,20250612000000,")
    return "\n".join([*lines, "900"])


def green_button(columns):
    def entry(address, content, title="", related=""):
        links = f'<link rel="self" href="{address}"/><link rel="related" href="{related}"/>'
        return f"<entry>{links}<title>{title}</title><content>{content}</content></entry>"

    rules = "<dstEndRule>B40E2000</dstEndRule><dstStartRule>360E2000</dstStartRule><dstOffset>3600</dstOffset>"
    entries = [
        entry("Time/1", f"<LocalTimeParameters>{rules}<tzOffset>-18000</tzOffset></LocalTimeParameters>"),
        entry("Type/1", "<ReadingType><powerOfTenMultiplier>3</powerOfTenMultiplier><uom>72</uom></ReadingType>"),
    ]
    for bus, column in columns.items():
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>1800</duration><start>{time.timestamp():.0f}</start></timePeriod>"
            f"<value>{value / 2}</value></IntervalReading>"
            for time, value in column.items()
        )
        entries.insert(0, entry(f"Point/{bus}/Reading/1/Block/1", f"<IntervalBlock>{readings}</IntervalBlock>"))
        entries.append(entry(f"Point/{bus}", "<UsagePoint/>", title=bus))
        entries.append(entry(f"Point/{bus}/Reading/1", "<MeterReading/>", related="Type/1"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'
