/* The state of the stick, who holds it, and giving it up. */
#include "internal.h"

/* For the label, folder entries and the catalog's next batch. */
#define SPARE_BYTES (3 * MIB)

const Attachment *attached_stick(const Tree *tree)
{
    AttachState state = own(tree)->state;
    return state >= ATTACH_LOADING && state <= ATTACH_READY ? own(tree) : NULL;
}

const Attachment *working_stick(const Tree *tree)
{
    return attached_stick(tree) && !stick_failure(own(tree)->io) ? own(tree) : NULL;
}

const Attachment *loaded_stick(const Tree *tree)
{
    return own(tree)->state != ATTACH_LOADING ? attached_stick(tree) : NULL;
}

const Attachment *attachment_hold(Tree *tree)
{
    assert_locked(tree->lock);
    const Attachment *stick = working_stick(tree);
    own(tree)->holds += stick != NULL;
    return stick;
}

void attachment_release(Tree *tree, const Attachment *stick)
{
    assert(!stick || stick->holds > 0);
    if (stick && --own(tree)->holds == 0 && stick->state == ATTACH_CLOSING)
        tree_broadcast(tree);
}

bool holds_stick(const Tree *tree)
{
    return own(tree)->holds > 0 || has_turn(tree);
}

/* Called without the lock. */
static void on_failure(void *context)
{
    LOCK_FOR_SCOPE(context);
    keeper_alert(context);
}

void attachment_set_state(Tree *tree, AttachState state)
{
    Attachment *stick = own(tree);
    assert(has_turn(tree));
    assert(state == (stick->state + 1) % (ATTACH_CLOSING + 1) || state == ATTACH_CLOSING);
    if (state == ATTACH_CLOSING && loaded_stick(tree)) {
        attachment_report_traffic(tree);
        policy_detach(tree->policy, clock_now_ms());
    } else if (state == ATTACH_LOADING) {
        stick_on_failure(stick->io, on_failure, tree);
        stick->problem = (Error){0};
        stick->removed = false;
    } else if (state == ATTACH_DETACHED) {
        share_leave(&stick->share);
        *stick = (Attachment){.problem = stick->problem, .removed = stick->removed};
    }
    stick->state = state;
}

/* Called without the lock. */
static void close_files(const Attachment *stick, bool nothing_pending)
{
    stick_on_failure(stick->io, NULL, NULL);
    journal_free(stick->journal, nothing_pending);
    catalog_free(stick->catalog);
    segments_free(stick->segments);
    blocks_cleanup(stick->blocks);
    free(stick->blocks);
    for (size_t i = 0; i < RECENT_BLOCKS; i++)
        buffer_unref(stick->recent[i].plain);
    stick_free(stick->io);
    free(stick->folder);
}

void attachment_close(Tree *tree, bool nothing_pending)
{
    attachment_set_state(tree, ATTACH_CLOSING);
    flushed_release(tree);
    UNLOCKED(tree, has_turn(tree), journal_store_use(tree->journal_store, NULL));
    while (own(tree)->holds > 0)
        tree_wait(tree);
    UNLOCKED(tree, has_turn(tree), close_files(own(tree), nothing_pending));
    attachment_set_state(tree, ATTACH_DETACHED);
}

void attachment_fail(Tree *tree, const char *why)
{
    const Attachment *stick = attachment_hold(tree);
    if (stick)
        UNLOCKED(tree, holds_stick(tree), stick_fail(stick->io, why));
    attachment_release(tree, stick);
}

void attachment_note_removal(Tree *tree)
{
    own(tree)->removed = true;
    attachment_fail(tree, "was removed");
}

void attachment_note_problem(Tree *tree, const char *why)
{
    Attachment *stick = own(tree);
    stick->problem = (Error){0};
    if (why) {
        error_format(&stick->problem, "The stick at %s %s. Going on with the disk alone.",
                     stick->folder, why);
        log_warning("%s", stick->problem.message);
    }
}

uint64_t bytes_beside_journal(const Attachment *stick)
{
    return segments_bytes(stick->segments) + catalog_bytes(stick->catalog) + SPARE_BYTES;
}

uint64_t journal_room(const Tree *tree)
{
    const Attachment *stick = own(tree);
    uint64_t left = stick->label.size - MIN(bytes_beside_journal(stick), stick->label.size);
    return loaded_stick(tree) ? MIN(policy_writeback_room(tree->policy), left) : left / 2;
}

void attachment_report_traffic(Tree *tree)
{
    if (!loaded_stick(tree))
        return;
    StickTraffic now = stick_traffic(own(tree)->io), *then = &own(tree)->reported;
    if (now.read_bytes != then->read_bytes || now.written_bytes != then->written_bytes)
        policy_stick_io(tree->policy, clock_now_ms(), now.read_bytes - then->read_bytes,
                        now.written_bytes - then->written_bytes);
    *then = now;
}
