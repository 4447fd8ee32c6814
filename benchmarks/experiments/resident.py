"""Peak resident memory. Apart from records.py, as Windows lacks `resource`."""

import resource
import sys


def peak_bytes(usage: resource.struct_rusage | None = None) -> int:
    """Of a child that has ended with this `usage`, or else of this process so far."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
