import pytest

from tests.system import rig


@pytest.mark.lasts_s(100)
def test_the_demo_loads_20_kg_and_writes_a_certificate(tmp_path):
    done = rig.fuelsim("demo", "--json", cwd=tmp_path, timeout_s=240)
    assert done.returncode == 0, done.stderr
    result = done.json
    assert result["outcome"] == "in_tolerance"
    assert result["true_kg"] == pytest.approx(20, rel=5e-4)  # LIMIT_KG in test_wire_fills.py
    assert result["true_kg"] - result["scale_kg"] > 0.003 * 20
    ending = "\n".join(done.stderr.splitlines()[-4:])
    for key in ("target_kg", "true_kg", "delivered_kg", "scale_kg"):
        assert f"{result[key]:.3f} kg" in ending
    assert result["id"] in (tmp_path / "demo-output/run-1/certificate.html").read_text()
