#include "shared.h"

#include <stdarg.h>
#include <stdio.h>

/* After a nudge the keeper looks again this soon by itself, so busy programs need not wake it. */
#define NAP_MS 100

static Shared *own(const Tree *tree)
{
    return (Shared *)tree->shared;
}

static void check(Tree *tree)
{
    assert_locked(tree->lock);
    const char *broken = tree->check ? tree->check(tree) : NULL;
    if (broken) {
        fprintf(stderr, "drowse: broken invariant %s\n", broken);
        abort();
    }
}

Tree *tree_lock(Tree *tree)
{
    pthread_mutex_lock(tree->lock);
    return tree;
}

Tree *tree_unlock(Tree *tree)
{
    check(tree);
    pthread_mutex_unlock(tree->lock);
    return tree;
}

void locked_cleanup(Tree **tree)
{
    tree_unlock(*tree);
}

void unlocked_cleanup(Tree **tree)
{
    tree_lock(*tree);
}

void tree_wait(Tree *tree)
{
    check(tree);
    pthread_cond_wait(&tree->changed, tree->lock);
}

void tree_broadcast(Tree *tree)
{
    pthread_cond_broadcast(&tree->changed);
}

void tree_yield(Tree *tree)
{
    UNLOCKED(tree, NOTHING, sched_yield());
}

bool has_turn(const Tree *tree)
{
    return pthread_equal(own(tree)->turn_owner, pthread_self());
}

void turn_take(Tree *tree)
{
    assert(!has_turn(tree));
    uint64_t ticket = own(tree)->next_ticket++;
    while (own(tree)->serving != ticket)
        tree_wait(tree);
    own(tree)->turn_owner = pthread_self();
}

void turn_end(Tree *tree)
{
    assert(has_turn(tree));
    own(tree)->turn_owner = (pthread_t){0};
    own(tree)->serving++;
    tree_broadcast(tree);
}

Tree *command_begin(Tree *tree)
{
    turn_take(tree_lock(tree));
    return tree;
}

void command_cleanup(Tree **tree)
{
    turn_end(*tree);
    keeper_nudge(*tree);
    tree_unlock(*tree);
}

void keeper_nudge(Tree *tree)
{
    if (!own(tree)->nudged && !own(tree)->napping)
        keeper_alert(tree);
    own(tree)->nudged = true;
}

void keeper_alert(Tree *tree)
{
    own(tree)->nudged = true;
    pthread_cond_signal(&own(tree)->keeper_wake);
}

void keeper_set_running(Tree *tree, bool running)
{
    own(tree)->keeper_runs = running;
    keeper_alert(tree);
}

void keeper_wait(Tree *tree, uint64_t until_ms)
{
    Shared *shared = own(tree);
    shared->napping = shared->nudged;
    shared->nudged = false;
    cond_wait_until(&shared->keeper_wake, tree->lock,
                    shared->napping ? MIN(until_ms, clock_running_ms() + NAP_MS) : until_ms);
    shared->napping = false;
}

void tree_notify(Tree *tree, uint64_t conflicts, const char *format, ...)
{
    Error *notice = &own(tree)->notice;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(notice->message, sizeof(notice->message), format, arguments);
    va_end(arguments);
    log_warning("%s", notice->message);
    own(tree)->conflicts += conflicts;
}

void tree_clear_notice(Tree *tree)
{
    own(tree)->notice = (Error){0};
}

void tree_note_power(Tree *tree, PowerState power)
{
    own(tree)->power = power;
    policy_power(tree->policy, clock_now_ms(), power);
}
