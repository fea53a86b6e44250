import os
import shutil
import sys
from contextlib import ExitStack

import pytest


@pytest.fixture(scope="session")
def kernel():
    """Skips where BPF is not allowed, unless SKETCHCS_REQUIRE_BPF is set."""
    try:
        if sys.platform != "linux" or not shutil.which("ip"):
            raise OSError("this is not Linux with iproute2")
        from benchmarks.watch.isolation import own_network
        from sketchcs.live.bpf.system import GracePeriod

        with own_network(), ExitStack() as closing:
            GracePeriod(closing)
    except OSError as error:
        give_up = pytest.fail if os.environ.get("SKETCHCS_REQUIRE_BPF") else pytest.skip
        give_up(f"BPF and network namespaces are not allowed here (they need root): {error}")


@pytest.fixture
def network(kernel):
    """The test, and all that it starts, runs in a network namespace of its own."""
    from benchmarks.watch.isolation import own_network

    with own_network():
        yield
