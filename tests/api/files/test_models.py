import pytest
from pytest import approx

import impatient as ip


def test_format_version_1_stays_readable(tmp_path):
    text = 'version = 1\n[queue]\narrival = "exp(mean=36s)"\n'
    text += 'service = "empirical(values=[10s, 40s], counts=[3, 1])"\nservers = 2\n'
    (path := tmp_path / "model.toml").write_text(text)
    assert ip.load_model(path).load == approx(17.5 / 72)
    for broken, message in (
        (text.replace("= 1", "= 4"), "version 4"),
        (text.replace("servers", "server"), "Did you mean 'servers'"),
        ("[", "TOML"),
    ):
        path.write_text(broken)
        with pytest.raises(ip.InputError, match=message):
            ip.load_model(path)
