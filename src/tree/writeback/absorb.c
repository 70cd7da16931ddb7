/* Taking a change without the disk: into the journal (record.c) and into memory (in_memory.c). */
#include "internal.h"

void change_absorb(Tree *tree, Operation *operation)
{
    assert_locked(tree->lock);
    assert(own(tree)->changes_blocked == 0);
    const Change *change = &operation->change;
    operation->time_ns = time_now_ns();
    if (makes_node(change))
        operation->id = next_own_id(tree);
    if (operation->buffer)
        buffer_charge(operation->buffer, &own(tree)->data_bytes);
    if (own(tree)->changes == 0)
        own(tree)->pending_since_ms = clock_now_ms();
    bool stores = tree->settings.flash.fixed && operation->buffer && working_stick(tree);
    Buffer *stored =
        stores ? journal_store_new_buffer(tree->journal_store, change->length, NULL) : NULL;
    record_operation(tree, operation, stored);
    if (stored)
        store_when_durable(tree, operation, stored);
    uint64_t old_size = change->node ? change->node->inode.attr.size : 0;
    change_in_memory(tree, operation);

    note_change(tree, change, old_size, true);
    uint64_t now_ms = clock_now_ms();
    if (attached_stick(tree))
        policy_pending(tree->policy, now_ms, journal_size(tree->stick->journal).bytes);
    if (!is_flushing(tree) && policy_wants_flush(tree->policy, now_ms))
        keeper_nudge(tree);

    /*
     * sync(2) never reaches a FUSE daemon, but it does sync the stick. So the record goes to its
     * file before the program hears that the change is made. If the stick fails, the keeper
     * flushes.
     */
    const Attachment *stick = attachment_hold(tree);
    if (stick)
        UNLOCKED(tree, holds_stick(tree), journal_write(stick->journal));
    attachment_release(tree, stick);
    release_durable_data(tree);
}
