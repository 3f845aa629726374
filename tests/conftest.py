import os

# The test workers share the cores, and no matrix here is large enough to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
