"""pygdsm and astropy's cache, against a server of our own."""

import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import healpy as hp
import numpy as np
import pytest
from astropy.config import set_temp_cache
from astropy.utils.data import get_cached_urls

from skyrecal.errors import InputError
from skyrecal.simulate.skies import download_sky

SKY_K = np.linspace(10, 100, hp.nside2npix(16))


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that pygdsm gets when it asks for either sky."""
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    for module, name in (("haslam", "HASLAM_DATA_URL"), ("gsm16", "GSM2016_DATA_URL")):
        for place in (module, "component_data"):
            monkeypatch.setattr(f"pygdsm.{place}.{name}", [f"http://127.0.0.1:{server.server_port}/sky"])
    monkeypatch.setenv("no_proxy", "*")
    (tmp_path / "cache").mkdir()
    with server, set_temp_cache(tmp_path / "cache"):
        yield tmp_path / "sky"
        server.shutdown()


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("kept_bytes", [0, 100, 2880, 9000])
def test_a_cut_download_does_not_survive_a_second_run(served, kept_bytes):
    hp.write_map(served, SKY_K, dtype=float)
    whole = served.read_bytes()
    served.write_bytes(whole[:kept_bytes])
    with pytest.raises(InputError, match="damaged.*Run again"):
        download_sky("haslam")
    served.write_bytes(whole)
    np.testing.assert_allclose(download_sky("haslam")[0], SKY_K)
    served.unlink()
    np.testing.assert_allclose(download_sky("haslam")[0], SKY_K)  # a good one is kept


@pytest.mark.parametrize("model", ["gsm2016", "haslam"])
def test_a_login_page_is_not_kept(served, model):
    served.write_text("<html>Please log in</html>")
    with pytest.raises(InputError, match="damaged"):
        download_sky(model)
    assert get_cached_urls() == []
