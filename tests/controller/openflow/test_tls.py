import ssl
import subprocess

import pytest

from controller.dataplane.messages import ReadRules, RulesRead
from controller.openflow.southbound import Southbound, Tls
from tests.controller.openflow.certificates import make_certificates
from tests.controller.openflow.fake_switch import HELLO, pack
from tests.controller.openflow.samples import label_flows
from topologies.errors import InputError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = make_certificates(tmp_path_factory.mktemp("tls"))
    lock = "openssl pkey -in controller.key -out locked.key -aes128 -passout pass:secret"
    subprocess.run(lock.split(), cwd=made, check=True)
    return made


@pytest.fixture
def wire(make_wire, folder):
    files = (folder / name for name in ("controller.key", "controller.pem", "ca.pem"))
    with make_wire(Tls(*files)) as running:
        yield running


def client(folder, name):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(folder / "ca.pem")
    if name:
        context.load_cert_chain(folder / f"{name}.pem", folder / f"{name}.key")
    return context


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_switch_with_a_signed_certificate_is_served(wire, folder, version):
    wire.served.remove(wire.dial(2))  # A peer that never begins its handshake holds up nobody.
    context, flows = client(folder, "switch"), label_flows(1500)
    context.maximum_version = version
    wire.connect(tls=context)
    assert wire.add(flows) == ()
    wire.send(ReadRules(1, 2))
    assert wire.next(RulesRead).rules == tuple(flows)


@pytest.mark.parametrize(
    ("name", "why"), [(None, "did not return a certificate"), ("stranger", "signed certificate")]
)
def test_a_switch_without_one_is_refused(wire, folder, caplog, name, why):
    switch = wire.dial(tls=client(folder, name))
    wire.until(lambda: switch.closed and why in caplog.text)
    assert not switch.heard
    assert not wire.inbox


def test_plain_openflow_is_refused(wire, caplog):
    switch = wire.dial()
    switch.send(pack(HELLO))
    wire.until(lambda: switch.closed and "TLS: " in caplog.text)
    assert not wire.inbox


@pytest.mark.parametrize(
    ("files", "why"),
    [
        ("absent.key controller.pem ca.pem", "absent.key: cannot read this TLS file"),
        ("switch.key controller.pem ca.pem", "not a certificate and its key"),
        ("locked.key controller.pem ca.pem", "locked.key: the TLS key has a passphrase"),
        ("controller.key controller.pem ca.key", "ca.key: not a CA certificate"),
    ],
)
def test_a_bad_file_is_one_clear_error(folder, files, why):
    tls = Tls(*(folder / name for name in files.split()))
    with pytest.raises(InputError, match=why):
        Southbound(print, host="127.0.0.1", port=0, tls=tls).start()
