"""The constraints that come from the grid connection. With grid = net load - battery:

net load - import limit <= battery <= net load + export limit
"""

import math
from collections.abc import Iterator

from controller.control.constraints.bounds import Bound, Context, GridEdge
from controller.control.types import Reason

LIMIT_REASONS = (Reason.IMPORT_LIMIT, Reason.EXPORT_LIMIT)


def hard_limits(context: Context) -> Iterator[Bound]:
    site, snapshot = context.envelope.site, context.snapshot
    import_kw, export_kw = context.envelope.hard_limits
    if import_kw < math.inf:
        yield Bound(
            Reason.IMPORT_LIMIT, low_kw=snapshot.power_for_grid_kw(import_kw), edge=GridEdge(import_kw, math.inf)
        )
    if export_kw < math.inf:
        # Discharging stops before anything is curtailed, but the battery must charge only for what is not curtailed.
        curtailed, shed_kw = (context.curtailed, 0.0) if context.curtailed else (snapshot, snapshot.sheddable_kw)
        most_kw = export_kw + shed_kw
        needed_kw = curtailed.power_for_grid_kw(-most_kw) if curtailed.net_kw < -most_kw else 0.0
        high_kw = needed_kw or max(snapshot.net_kw + export_kw, 0.0)
        beyond_kw = min(high_kw, 0.0) if site.curtailable else -math.inf
        yield Bound(Reason.EXPORT_LIMIT, high_kw=high_kw, edge=GridEdge(-export_kw, beyond_kw))


def waiting_load(context: Context) -> Iterator[Bound]:
    """A battery with a ramp must make room under the import limit before a load can have it."""
    snapshot, import_kw = context.snapshot, context.envelope.grid_limits.import_kw
    if snapshot.waiting_kw and import_kw < math.inf:
        yield Bound(Reason.WAITING_LOAD, low_kw=snapshot.net_kw + snapshot.waiting_kw - import_kw)
