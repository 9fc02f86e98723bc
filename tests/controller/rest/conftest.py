import json
import ssl

import pytest
import trustme

from tests.controller.live import RYU_MANAGER, LiveController
from tests.controller.rest.fleet import OPERATOR_TOKEN, SCENARIO, TOKENS

NEIGHBOURS = ["ryu.app.ofctl_rest"] if RYU_MANAGER.exists() else []


@pytest.fixture(scope="session")
def controller():
    with LiveController(*NEIGHBOURS, SAGIN_SCENARIO=SCENARIO) as controller:
        yield controller


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A controller with tokens and TLS. Its `ca_file` is the certificate to trust."""
    folder, authority = tmp_path_factory.mktemp("guarded"), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    tokens = [{"role": "operator", "token": OPERATOR_TOKEN}] + [
        {"role": "aircraft", "token": token, "aircraft": aircraft, "services": ["Web"]}
        for aircraft, token in TOKENS.items()
    ]
    (folder / "tokens.yaml").write_text(json.dumps({"version": 1, "tokens": tokens}))
    with LiveController(
        "--verbose",
        *NEIGHBOURS,
        scheme="https",
        verify=ssl.create_default_context(cafile=folder / "ca.pem"),
        SAGIN_SCENARIO=SCENARIO,
        SAGIN_TOKENS=folder / "tokens.yaml",
        SAGIN_TLS_CERT=folder / "cert.pem",
        SAGIN_TLS_KEY=folder / "key.pem",
    ) as controller:
        controller.ca_file = str(folder / "ca.pem")
        yield controller
