"""Every drill, by its name on the command line."""

from collections.abc import Callable
from pathlib import Path

from loadtest.drills import processes, recovery, redis_faults, sales, topologies
from loadtest.drills.traffic import Verdict

# Takes an empty folder, and how many wins to wait for between faults.
Drill = Callable[[Path, int], Verdict]

DRILLS: dict[str, Drill] = {
    drill.__name__.replace("_", "-"): drill
    for drill in (
        processes.kill_worker,
        processes.kill_service,
        processes.kill_embedded,
        processes.reload_workers,
        processes.replace_replica,
        recovery.restore_backup,
        recovery.empty_redis,
        redis_faults.kill_redis,
        redis_faults.kill_redis_strict,
        redis_faults.pause_redis,
        redis_faults.flush_scripts,
        redis_faults.fill_memory,
        redis_faults.cut_replies,
        redis_faults.lose_keys,
        redis_faults.overload,
        sales.sell_clicks,
        topologies.move_slots,
        topologies.kill_cluster_worker,
        topologies.cluster_failover,
        topologies.sentinel_failover,
        topologies.sentinel_failover_strict,
        topologies.sentinel_hang,
        topologies.repoint_name,
    )
}
