/* The state of the tree, for the user. Nothing here waits or wakes the disk. */
#include "internal.h"

#include <stdio.h>

static StickState stick_state_of(const Tree *tree)
{
    const Attachment *stick = tree->stick;
    if (stick->state == ATTACH_OPENING || working_stick(tree))
        return stick->state == ATTACH_READY ? STICK_READY : STICK_ATTACHING;
    bool failed = attached_stick(tree) || stick->problem.message[0];
    return failed && !stick->removed ? STICK_FAILED : STICK_ABSENT;
}

void tree_status(Tree *tree, TreeStatus *status)
{
    LOCK_FOR_SCOPE(tree);
    const Flush *flush = &tree->writeback->flush;
    *status = (TreeStatus){
        .asleep = disk_gate(tree->disk) == GATE_ASLEEP,
        .wakeups = disk_wakeup_count(tree->disk),
        .waits = disk_waits(tree->disk),
        .disk_control = disk_control_method(tree->disk),
        .power = tree->shared->power,
        .source_type = disk_facts(tree->disk)->type->name,
        .write_through = disk_facts(tree->disk)->type->write_through,
        .encrypted_folders = disk_locks(tree->disk).keys > 0 && !disk_facts(tree->disk)->encrypted,
        .stick = stick_state_of(tree),
        .indexed_folders = tree->names->known.count,
        .pending_changes = tree->writeback->changes,
        .pending_bytes = pending_bytes(tree),
        .pending_since_ms = tree->writeback->changes ? tree->writeback->pending_since_ms : 0,
        .flush_done_bytes = flush->plan ? MIN(flush->done_bytes, flush->total_bytes) : 0,
        .flush_total_bytes = flush->plan ? flush->total_bytes : 0,
        .conflicts = tree->shared->conflicts,
        .flush_problem = flush->problem,
        .stick_problem = tree->stick->problem,
        .notice = tree->shared->notice,
    };
    const Attachment *stick = attached_stick(tree);
    if (stick) {
        snprintf(status->stick_folder, sizeof(status->stick_folder), "%s", stick->folder);
        status->stick_device = stick_outer_stat(stick->io).st_dev;
        status->stick_size = stick->label.size;
        JournalSize journal = journal_size(stick->journal);
        status->stick_used = segments_bytes(stick->segments) + catalog_bytes(stick->catalog) +
                             journal.bytes + journal.retired_bytes;
        status->stick_write_bytes_per_s = stick->label.write_bytes_per_s;
        status->coverage = tree->cache->coverage;
        status->stick_syncs = stick_traffic(stick->io).syncs;
    }
    attachment_report_traffic(tree);
    report_spinup(tree);
    policy_figures(tree->policy, clock_now_ms(), &status->figures);
}

void tree_set_stick_suspended(Tree *tree, uint64_t total_ms)
{
    LOCK_FOR_SCOPE(tree);
    uint64_t *reported_ms = &own(tree)->stick_suspended_ms;
    policy_stick_suspended(tree->policy, clock_now_ms(), total_ms - MIN(*reported_ms, total_ms));
    *reported_ms = total_ms;
}

void tree_wakeups(Tree *tree, WakeupLog *log)
{
    LOCK_FOR_SCOPE(tree);
    disk_wakeups(tree->disk, log);
}

uint64_t tree_cached_bytes(Tree *tree, uint64_t file)
{
    LOCK_FOR_SCOPE(tree);
    return attached_stick(tree) ? blocks_file_bytes(tree->stick->blocks, file) : 0;
}
