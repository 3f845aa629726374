"""One thread in every BLAS library, since the points of a sweep already use every core."""

from __future__ import annotations

from typing import Any

import casadi
import threadpoolctl


class _CasadiOpenBlas(threadpoolctl.LibController):
    """The OpenBLAS in CasADi's wheels, whose file name threadpoolctl does not know."""

    user_api = "blas"
    internal_api = "casadi-openblas"
    filename_prefixes = ("libcasadi-tp-openblas",)
    check_symbols = ("openblas_get_num_threads",)

    def get_num_threads(self) -> int:
        return self.dynlib.openblas_get_num_threads()

    def set_num_threads(self, num_threads: int) -> None:
        self.dynlib.openblas_set_num_threads(num_threads)

    def get_version(self) -> None:
        return None


threadpoolctl.register(_CasadiOpenBlas)


def one_blas_thread() -> Any:
    """Set the limit. Used as a context manager, the result restores the previous limits on leaving."""
    casadi.has_nlpsol("ipopt")  # loads CasADi's BLAS: the limit applies only to libraries that are loaded
    return threadpoolctl.threadpool_limits(1)
