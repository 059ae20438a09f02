"""A sky model of format 1 gives what it gave when it was written. Never renew it: add another for each new format.

It is a `smooth` fit with holes and the background at nside 8, cut to four draws.
"""

import numpy as np
from release_records import STORED

import skyrecal


def test_it_gives_the_same_sky_errors_and_draws():
    model = skyrecal.open_sky_model(STORED.parent / "sky_model_format_1.nc")
    with np.load(STORED.parent / "sky_model_format_1.npz") as stored:
        np.testing.assert_allclose(model.generate(75), stored["sky_k"], rtol=1e-5)
        np.testing.assert_allclose(model.sigma(75), stored["sigma_k"], rtol=1e-4)
        np.testing.assert_allclose(list(model.draws(75, 2, seed=3)), stored["draws_k"], rtol=1e-4)
