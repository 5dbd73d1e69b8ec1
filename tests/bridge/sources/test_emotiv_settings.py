"""Nothing here connects."""

import pytest

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.emotiv.settings import Credentials, find_endpoint, load_credentials

trustme = pytest.importorskip("trustme")

URL = "wss://127.0.0.1:1"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "EMOTIV_CLIENT_ID=abc\nEMOTIV_CLIENT_SECRET=x=y",
        "# mine\r\n\r\nexport EMOTIV_CLIENT_ID='abc'\r\nemotiv_client_secret = \"x=y\" # new\r\n",
    ],
)
def test_a_credentials_file_is_read_as_people_write_it(tmp_path, text, encoding):
    path = tmp_path / "emotiv.env"
    path.write_bytes(text.encode(encoding))
    credentials = load_credentials(path)
    assert credentials == Credentials("abc", "x=y")
    assert "abc" not in repr(credentials)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hunter2", "lacks EMOTIV_CLIENT_ID and EMOTIV_CLIENT_SECRET"),
        ("EMOTIV_CLIENT_ID=abc\nEMOTIV_CLIENT_SECRET=hunter2 x", "SECRET holds a space"),
    ],
)
def test_a_wrong_file_is_named_and_not_quoted(tmp_path, text, cause):
    path = tmp_path / "emotiv.env"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"emotiv\.env: .*{cause}") as refusal:
        load_credentials(path)
    assert "hunter2" not in str(refusal.value)


def test_absent_credentials_say_where_to_get_them(monkeypatch):
    monkeypatch.setenv("EMOTIV_CLIENT_ID", "abc")
    monkeypatch.delenv("EMOTIV_CLIENT_SECRET", raising=False)
    with pytest.raises(InputError, match=r"lacks EMOTIV_CLIENT_SECRET\. Create a Cortex app"):
        load_credentials(None)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_only_the_named_ca_is_trusted(tmp_path, encoding):
    path = tmp_path / "rootCA.pem"
    path.write_text(trustme.CA().cert_pem.bytes().decode(), encoding, newline="\r\n")
    tls = find_endpoint(URL, path).tls
    assert tls.check_hostname
    assert tls.cert_store_stats()["x509"] == 1


@pytest.mark.parametrize("text", ["", "<html>rootCA.pem</html>"])
def test_a_file_without_a_certificate_is_refused(tmp_path, text):
    (tmp_path / "rootCA.pem").write_text(text)
    with pytest.raises(InputError, match=r"rootCA\.pem: "):
        find_endpoint(URL, tmp_path / "rootCA.pem")


def test_there_is_no_way_without_a_ca():
    with pytest.raises(InputError, match="--emotiv-ca"):
        find_endpoint(URL, None)


@pytest.mark.parametrize(
    "url", ["ws://127.0.0.1:1", "127.0.0.1:1", "wss://", "wss://127.0.0.1:x", "wss://me:pw@[::1]:1"]
)
def test_an_address_must_be_plain_tls(url):
    with pytest.raises(InputError, match="--emotiv-url is not a usable address"):
        find_endpoint(url, None)
