import pytest

from painter_cli.config.idle import idle_key_warnings
from painter_cli.config.load import load_config
from painter_cli.pipeline.request import read_request


@pytest.mark.parametrize(
    ("setting", "off", "on"),
    [
        ("image.point_diameter_mas=0.5", "image.point_source=false", "image.point_source=true"),
        ("image.support_radius_mas=5", "image.support=none", "image.support=disc"),
        ("data.visphi_reference_um=2.1", "data.visphi_model=auto", "data.visphi_model=reference"),
        ("data.t3phi_error_floor_deg=1", 'data.use=["v2"]', 'data.use=["v2","t3phi"]'),
        ("regularization.reweighting=0.5", "regularization.total_variation=0", "regularization.total_variation=1"),
        ("output.flux_unit=Jy", "output.flux=none", "output.flux=calibrated"),
        ("output.line_rest_um=2.166", "output.flux=none", "output.line_um=[2.16,2.17]"),
    ],
)
def test_a_key_warns_only_while_another_turns_it_off(setting, off, on):
    (warning,) = idle_key_warnings(load_config(None, [setting, off]))
    assert warning.startswith(setting.partition("=")[0]) and on.partition("=")[0] in warning
    assert not idle_key_warnings(load_config(None, [setting, on])) + idle_key_warnings(load_config(None, [off]))


def test_the_warning_reaches_the_log_and_the_cubes_messages(sample_data, caplog):
    request = read_request([sample_data / "binary.oifits"], load_config(None, ["output.line_rest_um=2"]))
    assert "line_rest_um has no effect" in caplog.text and "line_rest_um" in request.observation.warnings[0]
