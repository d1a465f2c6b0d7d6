import numpy as np
import pytest

from controller.certificate.campaign_plot import plot_campaign
from controller.errors import InputError


@pytest.mark.parametrize("fills", [1, 200])
def test_the_plot_sets_a_campaign_beside_the_published_fills(tmp_path, fills):
    product = np.resize([0.005, -0.005], fills)
    plot_campaign(tmp_path / "errors.svg", "n2o4", list(product), list(product + 0.5))
    drawing = (tmp_path / "errors.svg").read_text()
    assert "simulated, RMS 0.005 %" in drawing
    assert "published, RMS 0.0084 %" in drawing
    assert "Guo, Chen" in drawing


@pytest.mark.parametrize("name", ["errors.txt", "missing/errors.png"])
def test_a_bad_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="errors"):
        plot_campaign(tmp_path / name, "n2o4", [0.0], [0.5])
