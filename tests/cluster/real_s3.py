"""An S3-compatible server on loopback: SeaweedFS, which .ci/seaweedfs installs."""

import json
import os
import socket
import subprocess
from contextlib import contextmanager, suppress
from unittest.mock import patch

from cluster.real_cluster import free_ports, until
from pyarrow import fs

BUCKET = "studies"
KEY, SECRET = "tester", "only-for-this-test"
CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": KEY,
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_EC2_METADATA_DISABLED": "true",
}


@contextmanager
def s3_server(weed, folder):
    """Yields a function from a folder's name to its URL, with the endpoint and region in it."""
    keys = {"accessKey": KEY, "secretKey": SECRET}
    user = {"name": "tester", "credentials": [keys], "actions": ["Admin", "Read", "List", "Write"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    parts = [f"{p}.port{k}" for p in ("master", "volume", "filer", "s3") for k in ("", ".grpc")]
    ports = dict(zip(parts, free_ports(len(parts)), strict=True))
    command = [weed, "server", "-s3", "-dir=.", "-s3.config=s3.json", "-s3.port.iceberg=0"]
    command += ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
    command += ["-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=0"]
    command += ["-master.electionTimeout=1s", *(f"-{name}={n}" for name, n in ports.items())]
    endpoint = f"127.0.0.1:{ports['s3.port']}"

    def ready():
        with suppress(OSError):
            socket.create_connection(("127.0.0.1", ports["s3.port"])).close()
            files = fs.S3FileSystem(
                access_key=KEY,
                secret_key=SECRET,
                region="us-east-1",
                endpoint_override=endpoint,
                scheme="http",
                allow_bucket_creation=True,
            )
            files.create_dir(BUCKET)
            with files.open_output_stream(f"{BUCKET}/ready") as file:
                file.write(b"yes")
            return True
        assert server.poll() is None, (folder / "log").read_text()

    with open(folder / "log", "w") as log:
        server = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
    try:
        with patch.dict(os.environ, CREDENTIALS):
            until(ready)
        options = f"endpoint_override={endpoint}&scheme=http&region=us-east-1"
        yield lambda name: f"s3://{BUCKET}/{name}?{options}"
    finally:
        server.kill()
        server.wait()
