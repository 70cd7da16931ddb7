/* Running flushes until nothing is pending, and coping with a disk that refuses. */
#include "internal.h"

#include <malloc.h>

/* With no more than this left, writers are held for one last round instead of being chased. */
#define LAST_ROUND_BYTES (4 * MIB)
#define BACKGROUND_ROUNDS 3
#define FIRST_RETRY_MS 2000
#define LAST_RETRY_MS 60000
#define RETRY_WITH_ROOM_MS 1000
#define TRIM_AFTER_BYTES (8 * MIB)

/* Returns whether `state` may follow `before`, as the diagram in writeback.h has it. */
static bool may_follow(FlushState before, FlushState state)
{
    static const unsigned next[] = {
        [FLUSH_IDLE] = 1 << FLUSH_RUNNING | 1 << FLUSH_MAKING_ROOM,
        [FLUSH_RUNNING] = 1 << FLUSH_IDLE | 1 << FLUSH_PREPARING,
        [FLUSH_PREPARING] = 1 << FLUSH_RUNNING | 1 << FLUSH_APPLYING,
        [FLUSH_APPLYING] = 1 << FLUSH_RUNNING | 1 << FLUSH_STUCK,
        [FLUSH_STUCK] = 1 << FLUSH_APPLYING,
        [FLUSH_MAKING_ROOM] = 1 << FLUSH_IDLE,
    };
    return next[before] & 1U << state;
}

static void set_state(Tree *tree, FlushState state)
{
    Flush *flush = &own(tree)->flush;
    assert(may_follow(flush->state, state));
    if (state == FLUSH_PREPARING)
        plan_begin(tree);
    else if (state == FLUSH_RUNNING && flush->plan)
        plan_end(tree, flush->state == FLUSH_APPLYING);
    flush->state = state;
    if (!is_flushing(tree)) {
        own(tree)->direct_change_ms = clock_running_ms();
        tree_broadcast(tree);
        keeper_nudge(tree);
    }
}

static int prepare(Tree *tree, const DiskPass *pass, bool writers_held)
{
    int r = claim_strand(tree, pass);
    if (r < 0)
        return r;
    if (tree->settings.flash.fixed) /* only what is durable can be read there after the flush */
        sync_journal(tree);
    set_state(tree, FLUSH_PREPARING);
    /*
     * A conflict gives our version of a file another name, and later changes could not follow it
     * there. So while writers go on, a conflict ends the attempt, which is repeated with them held.
     */
    r = UNLOCKED(tree, has_pass(pass), plan_prepare(pass, own(tree)->flush.plan, !writers_held));
    if (r == 0)
        plan_protect_nameless(tree);
    set_state(tree, r != 0 ? FLUSH_RUNNING : FLUSH_APPLYING);
    return r == PLAN_STOPPED ? START_OVER : r;
}

static int flush_once(Tree *tree, DiskPass *pass, bool writers_held)
{
    const Flush *flush = &own(tree)->flush;
    int r = flush->state == FLUSH_APPLYING ? 0 : prepare(tree, pass, writers_held);
    if (r < 0)
        return r;

    disk_change_pass(pass, PASS_ALONE);
    r = UNLOCKED(tree, has_pass(pass), plan_apply(pass, flush->plan));
    if (r == 0) {
        uint64_t epoch = flush->plan->epoch, now_ms = clock_now_ms();
        set_state(tree, FLUSH_RUNNING);
        const Attachment *stick = attached_stick(tree);
        if (stick)
            journal_retire(stick->journal, epoch);
        if (stick && stick->flushed.count == 0)
            flushed_release(tree);
        policy_pending(tree->policy, now_ms, stick ? journal_size(stick->journal).bytes : 0);
        policy_flushed(tree->policy, now_ms);
    }
    disk_change_pass(pass, PASS_AWAKE);
    return r;
}

static int flush_rounds(Tree *tree, DiskPass *pass)
{
    Writeback *writeback = own(tree);
    int r = 0;
    for (int round = 0; round < BACKGROUND_ROUNDS && r == 0 && writeback->changes > 0; round++)
        if (round == 0 || pending_bytes(tree) > LAST_ROUND_BYTES)
            r = flush_once(tree, pass, false);
    if (r < 0 && r != START_OVER)
        return r;

    changes_block(tree);
    for (r = 0; r == 0 && writeback->changes > 0;)
        r = flush_once(tree, pass, true);
    if (r == 0) {
        rescan_resume(tree);
        rescan_requested(tree);
    }
    changes_unblock(tree);
    return r;
}

static void note_outcome(Tree *tree, int r)
{
    Flush *flush = &own(tree)->flush;
    if (r < 0) {
        Error files;
        if (!working_stick(tree) && has_stored_data(tree, &files))
            error_format(&flush->problem,
                         "The cache is gone, and it has the only copy of pending data. Bring it "
                         "back, and all changes are applied. Until then, the disk keeps its older "
                         "state and these give I/O errors: %s.",
                         files.message);
        else
            error_format(&flush->problem,
                         "The disk refuses the pending changes: %s. They are kept %s, and will be "
                         "tried again.",
                         strerror(-r),
                         working_stick(tree) ? "on the stick and in memory" : "in memory only");
        if (r != flush->refusal)
            log_error("%s", flush->problem.message);
        flush->refused_ms = clock_running_ms();
        flush->retry_after_ms = MIN(MAX(2 * flush->retry_after_ms, FIRST_RETRY_MS), LAST_RETRY_MS);
    } else {
        if (flush->refusal)
            log_info("The disk has taken the pending changes.");
        flush->problem = (Error){0};
        flush->retry_after_ms = 0;
        flush->due = false;
    }
    flush->refusal = r;
}

int flush_all(Tree *tree, WakeCause cause, const char *operation, const Caller *caller,
              const Node *node)
{
    Writeback *writeback = own(tree);
    while (is_flushing(tree))
        tree_wait(tree);
    if (writeback->changes == 0)
        return 0;

    set_state(tree, writeback->flush.state == FLUSH_STUCK ? FLUSH_APPLYING : FLUSH_RUNNING);
    bool large = pending_bytes(tree) > TRIM_AFTER_BYTES;
    DiskPass pass = pass_begin(tree, PASS_AWAKE, cause, operation, caller, node);
    handles_close(tree, &pass);
    int r = flush_rounds(tree, &pass);
    note_outcome(tree, r);
    space_refresh(tree, &pass);
    quotas_refresh(tree, &pass);
    /* With its stick gone and its changes on the disk, there is nothing left to claim. */
    if (r == 0 && !attached_stick(tree) && tree->stick->state != ATTACH_OPENING)
        claim_set(tree, &pass, 0);
    pass_end(tree, &pass);
    set_state(tree, writeback->flush.state == FLUSH_APPLYING ? FLUSH_STUCK : FLUSH_IDLE);
    if (large)
        UNLOCKED(tree, NOTHING, malloc_trim(0));
    return r;
}

/* The disk was synced before the first change became pending, so only the journal is left. */
int sync_pending(Tree *tree, const Caller *caller, const Node *node)
{
    if (own(tree)->changes == 0 || sync_journal(tree) == 0)
        return 0;
    return flush_all(tree, WAKE_STICK, "fsync", caller, node);
}

void flush_make_room(Tree *tree, bool making)
{
    set_state(tree, making ? FLUSH_MAKING_ROOM : FLUSH_IDLE);
    own(tree)->flush.retry_after_ms = RETRY_WITH_ROOM_MS;
}

static bool is_wanted(Tree *tree, bool disk_available)
{
    const Flush *flush = &own(tree)->flush;
    if (flush->refusal)
        return clock_running_ms() >= flush->refused_ms + flush->retry_after_ms;
    if (flush->due || !working_stick(tree))
        return true;
    /* A resting disk still spins, so the policy would flush to it and keep it from stopping. */
    if (disk_gate(tree->disk) == GATE_RESTING && !disk_available &&
        tree->shared->power != POWER_CRITICAL)
        return false;
    return policy_wants_flush(tree->policy, clock_now_ms());
}

bool flush_step(Tree *tree, bool disk_available)
{
    if (own(tree)->changes == 0 || is_flushing(tree) || !is_wanted(tree, disk_available))
        return false;
    bool for_power = tree->shared->power == POWER_DOCKED || tree->shared->power == POWER_CRITICAL;
    flush_all(tree, for_power ? WAKE_POWER : WAKE_OVERFLOW, "flush", NULL, NULL);
    return true;
}
