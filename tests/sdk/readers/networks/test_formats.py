import pytest

import hostcap
from hostcap.readers.networks.formats import FORMATS
from tests.sdk.readers.samples import CASE, refusal


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("grid.raw", b"0, 100.00, 33, 0, 0, 60.00 / PSS(R)E-33\n1,'A', 11.0, 3\n"),
        ("grid.glm", b"module powerflow;\nobject node { name a; }\n"),
        ("grid.sxst", b"\x01\x02\0\0\x03"),
    ],
)
def test_an_unknown_format_is_named_as_such_with_those_that_are_read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    for source in (tmp_path / name, tmp_path, {"nodes": []}):
        message = refusal(hostcap.read_network, source)
        assert "unknown network format" in message
        assert all(each.name in message for each in FORMATS)


def test_a_case_is_known_by_its_content_under_any_name(tmp_path):
    for name in ("case.m", "case.txt", "case"):
        (tmp_path / name).write_text(CASE)
        assert len(hostcap.read_network(tmp_path / name).buses) == 3
