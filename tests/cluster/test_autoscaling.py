from pathlib import Path

import pytest
import requests
from cluster.real_cluster import Cluster, Gate, assert_same_bits, until

import raysopt as ro

CONFIG = {
    "cluster_name": "growing",
    "max_workers": 2,
    "idle_timeout_minutes": 0.1,
    "upscaling_speed": 1.0,
    "provider": {
        "type": "external",
        "module": "cluster.local_cloud.Provider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 100_000_000},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 2,
        },
    },
    "auth": {},
    "docker": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{
        f"{kind}_commands": []
        for kind in (
            *("initialization", "setup", "head_setup", "worker_setup"),
            *("head_start_ray", "worker_start_ray"),
        )
    },
}


@pytest.mark.filterwarnings("ignore:.*Waiting for such a node")
def test_a_cluster_without_workers_grows_for_a_study_and_shrinks_after_it(
    depot, local, tmp_path, monkeypatch
):
    gate = Gate(tmp_path)
    gate.hold_after(10)
    switches = {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "0"}
    switches["PYTHONPATH"] = str(Path(__file__).parents[1])
    with Cluster(GATE=str(tmp_path), AUTOSCALER_UPDATE_INTERVAL_S="1", **switches) as cluster:
        cluster.start(CONFIG)
        monkeypatch.setenv("RAY_AUTH_TOKEN", cluster.token)

        def workers():
            headers = {"Authorization": f"Bearer {cluster.token}"}
            answer = requests.get(f"{cluster.url}/api/v0/nodes", headers=headers, timeout=60)
            nodes = answer.json()["data"]["result"]["result"]
            return sum(node["state"] == "ALIVE" and not node["is_head_node"] for node in nodes)

        assert workers() == 0
        job = ro.submit(depot, address=cluster.url)
        until(lambda: workers() == 2)
        gate.open()
        assert_same_bits(job.wait(tmp_path / "results", progress=False), local)
        until(lambda: workers() == 0)
