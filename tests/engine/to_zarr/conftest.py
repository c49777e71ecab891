import logging
import os

import pytest


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """The options that lead to a mock S3 server on the loopback address, and nowhere else."""
    s3fs = pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server")
    absent = str(tmp_path_factory.mktemp("aws") / "absent")
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("AWS_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, absent)
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = moto.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        try:
            options = {
                "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
                "key": "dummy",
                "secret": "dummy",
                "client_kwargs": {"region_name": "eu-west-1"},
            }
            s3fs.S3FileSystem(**options).mkdir("wind")
            yield options
        finally:
            server.stop()
