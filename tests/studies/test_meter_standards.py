"""NEM12's revisions and market time, and the ReadingType of Green Button."""

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import VALLEY, grid
from tests.studies.exports import TIMES, assert_powers, kilowatts, nem12

KW = kilowatts()["9"]


def revision(quality, updated, minutes=30):
    """A day of 60 kW in its even hours, and 120 kW in the others."""
    values = ",".join(str(minutes * (1 + start // 60 % 2)) for start in range(0, 1440, minutes))
    return f"200,9,E1,1,E1,N1,M,KWH,{minutes},\n300,20250603,{values},{quality},,,{updated},\n"


@pytest.mark.parametrize("minutes", [30, 15])
@pytest.mark.parametrize(("quality", "power"), [("A", 60 - 14), ("F14", np.nan)])
@pytest.mark.parametrize("arrange", [lambda a, b: (a, b), lambda a, b: (b, a), lambda a, b: (f"{b}{a}",)])
def test_the_latest_revision_of_a_day_wins(arrange, quality, power, minutes, read):
    expected = kilowatts()
    expected.loc["2025-06-03", "9"] = power + 60 * (np.arange(48) // 2 % 2)
    assert_powers(read(*arrange(nem12(), revision(quality, 20250701000000, minutes)))[0], expected)


def test_an_earlier_revision_loses_though_it_comes_later(read):
    earlier = revision("A", 20250604000000).splitlines()[1]
    text = nem12().replace("300,20250604", f"{earlier}\n300,20250604", 1)
    found, profiles = read(text, revision("A", 20250605000000))
    assert_powers(found, kilowatts())
    assert profiles.readings.set_aside == [("revised", 96, ["'9'"])]


def test_nem12_is_in_market_time(read):
    local = KW.tz_localize("Etc/GMT-10").tz_convert("Etc/GMT-11").to_frame("5 (kW)")
    found, _ = read(nem12(), local)
    assert found["5"].tolist() == pytest.approx(found["9"].tolist())


def feed(*series):
    """Each series is its values in Wh, its ReadingType's fields, and what each reading holds besides."""
    entries = ['<entry><link rel="self" href="P/1"/><title>9</title><content><UsagePoint/></content></entry>']
    for number, (values, fields, *more) in enumerate(series):
        fields = {"uom": 72, "intervalLength": 1800} | fields
        period = "<timePeriod><duration>1800</duration><start>{:.0f}</start></timePeriod>"
        inner = more[0] if more else period
        readings = "".join(
            f"<IntervalReading>{inner.format(time.timestamp())}<value>{value}</value></IntervalReading>"
            for time, value in values.items()
        )
        start = f"<interval><start>{values.index[0].timestamp():.0f}</start></interval>"
        kind = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        for address, related, content in (
            (f"T/{number}", "", f"<ReadingType>{kind}</ReadingType>"),
            (f"P/1/R/{number}", f"T/{number}", "<MeterReading/>"),
            (f"P/1/R/{number}/B", "", f"<IntervalBlock>{start}{readings}</IntervalBlock>"),
        ):
            links = f'<link rel="self" href="{address}"/><link rel="related" href="{related}"/>'
            entries.append(f"<entry>{links}<content>{content}</content></entry>")
    return f"<feed>{''.join(entries)}</feed>"


WH = 500 * KW
IS_NIGHT = TIMES.hour < 3
FEEDS = {
    "three phases": [(WH * share, {"phase": code}) for code, share in ((128, 0.2), (64, 0.3), (32, 0.5))],
    "two equal legs": [(WH / 2, {"phase": code}) for code in (512, 256)],
    "a total beside a phase": [(WH / 3, {"phase": 128}), (WH, {"phase": 224})],
    "a peak beside the energy": [(3 * WH, {"uom": 38, "dataQualifier": 8}), (WH, {})],
    "a mean power beside the energy": [(2.1 * WH, {"uom": 38, "dataQualifier": 2}), (WH, {})],
    "a register beside the energy": [(WH.cumsum(), {"accumulationBehaviour": 1}), (WH, {"accumulationBehaviour": 4})],
    "no time periods": [(WH, {}, "")],
    "transmission": [(WH, {"commodity": 26})],
    "quadrants": [
        (WH, {"flowDirection": 15}),
        (0 * WH + 9, {"flowDirection": 18}),
        (0 * WH + 9, {"flowDirection": 10}),
    ],
    "tariffs in turn": [(WH[IS_NIGHT], {"tou": 1}), (WH[~IS_NIGHT], {"tou": 2})],
    "tariffs with zeros": [(WH * IS_NIGHT, {"tou": 1}), (WH * ~IS_NIGHT, {"tou": 2})],
}


@pytest.mark.parametrize("name", FEEDS)
def test_every_feed_gives_the_same_power(name, read):
    assert_powers(read(feed(*FEEDS[name]))[0], KW.to_frame())


def test_lagging_q_is_drawn_and_leading_q_is_given(read):
    reactive = [(WH / 2, {"uom": 73, "flowDirection": 2}), (WH / 4, {"uom": 73, "flowDirection": 3})]
    _, profiles = read(feed((WH, {}), *reactive))
    assert 4000 * profiles.series[0].q == pytest.approx(KW.to_numpy())


def with_qualities(*codes):
    qualities = "".join(f"<ReadingQuality><quality>{code}</quality></ReadingQuality>" for code in codes)
    return qualities + "<timePeriod><start>{:.0f}</start></timePeriod>"


@pytest.mark.parametrize("first", [({"defaultQuality": 12}, ""), ({}, with_qualities(17, 8))])
def test_a_forecast_or_an_estimate_is_set_aside_however_it_is_marked(first, read):
    found, _ = read(feed((WH[:48], *first), (WH[48:], {"defaultQuality": 8}, with_qualities(0))))
    assert_powers(found, KW[48:].to_frame())


def test_a_feed_of_forecasts_serves_as_the_forecast(tmp_path):
    (tmp_path / "forecast.xml").write_text(feed((1.1 * WH, {"defaultQuality": 12})))
    actual = pd.DataFrame({"9 (kW)": KW.tz_localize("UTC")})
    result = gs.estimate(grid(VALLEY), profiles=actual, profile_forecast=tmp_path / "forecast.xml")
    assert result.to_dict()["profiles"]["typical_error"] == pytest.approx(0.104, abs=0.01)
