/* Beginning and ending a detour. */
#include "internal.h"

#define PROBES 3
/* An open detour waits this long for a change, and looks this often for other work. */
#define OPEN_MS 1000
#define OPEN_SLICE_MS 5
/* Speed gets only those of the stick's writes that this many days of sleep would not need. */
#define RESERVED_WEAR_DAYS 10

static bool is_allowed(const Tree *tree)
{
    return disk_gate(tree->disk) == GATE_OPEN && working_stick(tree) &&
           tree->stick->state == ATTACH_READY && tree->shared->power != POWER_CRITICAL &&
           !disk_facts(tree->disk)->type->write_through && !tree->writeback->claim_unresolved &&
           !tree->writeback->flush.refusal;
}

bool detour_is_open(const Tree *tree)
{
    const Writeback *writeback = tree->writeback;
    return own(tree)->detour == DETOUR_OPEN && writeback->direct_changes == 0 &&
           writeback->direct_change_ms < own(tree)->opened_ms && !rescan_is_requested(tree) &&
           is_allowed(tree);
}

bool detour_is_outgrown(const Tree *tree, const Change *change)
{
    return own(tree)->detour != DETOUR_NONE && is_allowed(tree) &&
           sync_times_is_bulk(&own(tree)->syncs, change->kind == CHANGE_WRITE ? change->length : 0,
                              tree->stick->label.write_bytes_per_s);
}

bool detour_is_taken(const Tree *tree)
{
    return own(tree)->detour == DETOUR_TAKEN;
}

uint64_t detour_due_ms(const Tree *tree)
{
    if (!detour_is_taken(tree))
        return NEVER;
    return tree->writeback->changes > 0 && is_allowed(tree)
               ? howmany(sync_times_ends_us(&own(tree)->syncs), 1000)
               : 0;
}

static bool wear_allows(Tree *tree)
{
    PolicyFigures figures;
    attachment_report_traffic(tree);
    policy_figures(tree->policy, clock_now_ms(), &figures);
    return figures.stick_left_bytes >= RESERVED_WEAR_DAYS * figures.stick_bytes_per_day;
}

/* A stick's speed changes as it fills and warms up, so it is timed anew for each detour. */
static bool stick_wins(Tree *tree)
{
    for (int probe = 0; probe < PROBES && working_stick(tree); probe++) {
        uint64_t began_us = route_clock_us();
        journal_append(tree->stick->journal, &(Writer){0}, NULL);
        sync_journal(tree);
        sync_times_probed(&own(tree)->syncs, route_clock_us() - began_us);
    }
    return sync_times_stick_wins(&own(tree)->syncs);
}

/*
 * The journal may only ever be ahead of a disk that has all earlier changes durably. Most of the
 * writing is done while programs go on, and if that takes long they are not held up for the rest.
 */
static bool prepare_disk(Tree *tree, const DiskPass *pass)
{
    if (claim_set(tree, pass, tree->stick->generation) < 0)
        return false;
    quotas_refresh(tree, pass);
    uint64_t began_us = route_clock_us();
    if (sync_disk(tree, pass) < 0 ||
        sync_times_disk_is_busy(&own(tree)->syncs, route_clock_us() - began_us))
        return false;

    changes_block(tree);
    bool synced = sync_disk(tree, pass) == 0;
    space_refresh(tree, pass);
    own(tree)->opened_ms = clock_running_ms();
    changes_unblock(tree);
    return synced;
}

static bool is_turn_wanted(const Tree *tree)
{
    return tree->shared->next_ticket > tree->shared->serving + 1 || !tree->shared->keeper_runs;
}

static void end(Tree *tree)
{
    own(tree)->detour = DETOUR_NONE;
    sync_times_end(&own(tree)->syncs);
}

static void begin(Tree *tree)
{
    sync_times_begin(&own(tree)->syncs, route_clock_us());
    if (wear_allows(tree) && stick_wins(tree) && STILL(is_allowed(tree))) {
        DiskPass pass = wake_disk(tree, WAKE_CHANGE, "sync");
        if (prepare_disk(tree, &pass))
            own(tree)->detour = DETOUR_OPEN;
        pass_end(tree, &pass);
    }
    while (tree->writeback->changes == 0 && detour_is_open(tree) && !is_turn_wanted(tree) &&
           clock_running_ms() < own(tree)->opened_ms + OPEN_MS)
        cond_wait_until(&tree->changed, tree->lock, clock_running_ms() + OPEN_SLICE_MS);

    if (own(tree)->detour == DETOUR_OPEN && tree->writeback->changes > 0)
        own(tree)->detour = DETOUR_TAKEN;
    else
        end(tree);
}

bool detour_step(Tree *tree)
{
    assert(has_turn(tree));
    if (detour_due_ms(tree) <= clock_running_ms()) {
        end(tree);
        /* If the disk has gone to sleep meanwhile, they are pending changes like any others. */
        if (disk_gate(tree->disk) == GATE_OPEN && !tree->writeback->flush.refusal)
            flush_all(tree, WAKE_CHANGE, "flush", NULL, NULL);
        return true;
    }
    if (detour_is_taken(tree) || tree->writeback->changes > 0 || is_flushing(tree) ||
        !sync_times_want_detour(&own(tree)->syncs) || !is_allowed(tree))
        return false;
    begin(tree);
    return true;
}
