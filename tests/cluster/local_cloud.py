"""Lets Ray's autoscaler start and end real nodes on this machine."""

import os
import tempfile
from functools import partial
from unittest.mock import patch

from ray._private.parameter import RayParams
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider


class Provider(FakeMultiNodeProvider):
    """Ray's own gives all nodes one folder, where each new one replaces the others' upload."""

    def _create_node_with_resources_and_labels(self, *arguments):
        folder = tempfile.mkdtemp(prefix="", dir=os.environ["NODE_FOLDER"])
        with (
            self.lock,
            patch("ray._private.parameter.RayParams", partial(RayParams, temp_dir=folder)),
        ):
            super()._create_node_with_resources_and_labels(*arguments)
