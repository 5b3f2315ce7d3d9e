import pandas as pd
import pytest

from gridsense.inputs.profiles import read_profiles
from gridsense.question.options import several
from gridsense.question.questions import MeasurementOptions
from gridsense.studies.settings import profiles_of
from tests.helpers import VALLEY, grid


@pytest.fixture
def read(tmp_path):
    """Gives the kW by bus, and the profiles. A frame is written as CSV first, and so is a text."""

    def saved(source, number):
        if not isinstance(source, str | pd.DataFrame):
            return source
        path = tmp_path / f"export{number}.csv"
        is_text = isinstance(source, str)
        path.write_text(source if is_text else source.to_csv(index=source.index.name is not None))
        return path

    def reading(*sources, case=None, **options):
        case = case or grid(VALLEY)
        options = MeasurementOptions(profiles=[saved(own, at) for at, own in enumerate(sources)], **options)
        profiles = read_profiles(several(options.profiles), case, profiles_of(options))
        powers = {str(case.devices.bus[own.devices[0]]): 1000.0 * own.p for own in profiles.series}
        return pd.DataFrame(powers, pd.DatetimeIndex(profiles.times)), profiles

    return reading
