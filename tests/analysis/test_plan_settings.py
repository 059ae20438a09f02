"""A plan's channels from a range, and its noise from an integration time."""

import numpy as np
import pytest

from skyrecal.analysis.plan_settings import PlannedSettings
from skyrecal.analysis.planned_data import planned_noise_k
from skyrecal.errors import InputError
from skyrecal.io.validation import validate

BAND = {"frequency_range_mhz": [50, 100], "channel_width_mhz": 1}


@pytest.mark.parametrize(("high_mhz", "expected"), [(50.3, [50, 50.1, 50.2, 50.3]), (50.19, [50, 50.1]), (50, [50])])
def test_a_range_gives_the_channels_up_to_its_end(high_mhz, expected):
    plan = PlannedSettings(frequency_range_mhz=(50, high_mhz), channel_width_mhz=0.1, noise_k=1)
    assert plan.frequencies_mhz == expected


def test_the_bins_share_the_integration_time():
    # 100 s in each of 36 bins, times 1 MHz, is 1e8 independent samples.
    keys = BAND | {"integration_time_h": 1, "receiver_temperature_k": 200, "lst_range_h": (3, 21)}
    signal_k = np.array([1800.0, 3800.0])
    assert planned_noise_k(PlannedSettings(**keys), 75.0, signal_k) == pytest.approx([0.2, 0.4])
    assert planned_noise_k(PlannedSettings(**keys, noise_k=0.3), 75.0, signal_k)[1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either `frequencies_mhz` or `frequency_range_mhz`"),
        (BAND | {"frequencies_mhz": [50]}, "and not both"),
        ({"frequency_range_mhz": [50, 100]}, "`frequency_range_mhz` needs `channel_width_mhz`"),
        (BAND | {"frequency_range_mhz": [100, 50]}, r"\[lowest, highest\]"),
        (BAND | {"channel_width_mhz": 1e-300}, "more channels than the limit"),
        (BAND | {"channel_width_mhz": 0}, "channel_width_mhz: should be greater than 0"),
        ({"frequencies_mhz": [50], "integration_time_h": 1}, "`integration_time_h` needs `channel_width_mhz`"),
        (BAND | {"receiver_temperature_k": 100}, "needs `integration_time_h`"),
        (BAND | {"integration_time_h": 1, "nside": 4}, "not to maps"),
    ],
)
def test_bad_plans_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        validate(PlannedSettings, {"noise_k": 1} | keys, "plan")
