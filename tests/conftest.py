import os
from tempfile import TemporaryDirectory

# The test workers share the cores, and no matrix here is large enough to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_configure(config):
    """Keep compiled kernels out of the user's cache. Workers and commands inherit the one temporary folder."""
    if not hasattr(config, "workerinput"):
        folder = TemporaryDirectory(prefix="ocp-kernels-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["OCP_CACHE"] = folder.name
