"""Keys and certificates for tests of TLS."""

import shutil
import subprocess

import pytest


def make_certificates(folder):
    """NAME.key and NAME.pem: `ca` signs `controller` and `switch`, and `stranger` signs itself."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    request = "openssl req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    signed += " -addext subjectAltName=IP:127.0.0.1"
    for name, more in (("ca", ""), ("stranger", ""), ("controller", signed), ("switch", signed)):
        command = f"{request} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder
