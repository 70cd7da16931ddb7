/* The tree's way through the gate, and the closing of descriptors, which needs it too. */
#include "internal.h"

#define CLOSING_BATCH 32
#define MAX_CLOSING 256

DiskPass pass_begin(Tree *tree, PassKind kind, WakeCause cause, const char *operation,
                    const Caller *caller, const Node *node)
{
    bool may_wake = disk_gate(tree->disk) != GATE_OPEN;
    AUTO(memory) char *path = may_wake && node ? node_path(node) : NULL;
    Reason reason = {cause, operation, caller ? caller->pid : 0, path, NULL};
    if (node && node->inode.encrypted)
        reason.remedy = ENCRYPTED_FOLDER_NOTE;
    else if (cause == WAKE_CHANGE)
        reason.remedy = disk_facts(tree->disk)->type->write_through;
    return disk_enter(tree->disk, kind, &reason);
}

DiskPass wake_disk(Tree *tree, WakeCause cause, const char *operation)
{
    return disk_enter(tree->disk, PASS_AWAKE, &(Reason){.cause = cause, .operation = operation});
}

void close_later(Tree *tree, int fd)
{
    ARRAY_PUSH(own(tree)->closing, own(tree)->closing_count, fd);
}

/* Closing a file can write to the disk, as when it frees one that was deleted. */
static void close_due(Tree *tree, DiskPass *pass)
{
    fd_store_tidy(&own(tree)->takeover.store);
    AUTO(memory) int *fds = own(tree)->closing;
    size_t count = own(tree)->closing_count;
    own(tree)->closing = NULL;
    own(tree)->closing_count = 0;
    own(tree)->closing_is_urgent = false;
    own(tree)->closers++;
    disk_change_pass(pass, PASS_AWAKE);
    for (size_t i = 0; i < count; i++)
        UNLOCKED(tree, has_pass(pass), fd_cleanup(&fds[i]));
    own(tree)->closers--;
    tree_broadcast(tree);
}

void handles_close(Tree *tree, DiskPass *pass)
{
    disk_change_pass(pass, PASS_AWAKE);
    if (own(tree)->closing_count > 0)
        close_due(tree, pass);
    while (own(tree)->closers > 0)
        tree_wait(tree);
}

void handles_close_step(Tree *tree)
{
    if (own(tree)->closing_count == 0 || disk_gate(tree->disk) != GATE_OPEN)
        return;
    DiskPass pass = wake_disk(tree, WAKE_CHANGE, "close");
    close_due(tree, &pass);
    disk_leave(&pass);
}

/* Freeing a deleted file takes longer than the request that deletes it, so the keeper does it. */
void pass_end(Tree *tree, DiskPass *pass)
{
    size_t count = own(tree)->closing_count;
    bool can_wait = tree->shared->keeper_runs && disk_gate(tree->disk) == GATE_OPEN &&
                    count < MAX_CLOSING && !own(tree)->closing_is_urgent;
    if (count > 0 && !can_wait)
        close_due(tree, pass);
    else if (count >= CLOSING_BATCH)
        keeper_alert(tree);
    else if (count > 0)
        keeper_nudge(tree);
    disk_leave(pass);
}
