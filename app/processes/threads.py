"""How many threads each process gets, and how it keeps their memory.

Libraries size their pools by the machine's cores, which in a container may be many times its quota.
"""

import joblib

# Otherwise glibc gives a batch's arrays back to the system, and each page of the next one faults.
KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
}


def share_of_cpus(processes: int) -> int:
    """Return one process's share of the CPUs that affinity and the cgroup's quota allow."""
    return max(1, int(joblib.cpu_count()) // max(1, processes))


def blas_environment(threads: int) -> dict[str, str]:
    variables = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return dict.fromkeys((*variables, "VECLIB_MAXIMUM_THREADS"), str(threads))
