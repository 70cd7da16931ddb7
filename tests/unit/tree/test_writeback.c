#include "tree/writeback/internal.h"

#include "fixture.h"

static const Plan *plan_now(void)
{
    plan_begin(tree);
    return tree->writeback->flush.plan;
}

START_TEST(a_plan_holds_the_net_effect_of_many_changes)
{
    fall_asleep();
    Node *root = tree->root, *scrap = make(root, "scrap", S_IFREG),
         *kept = make(root, "a", S_IFREG);
    write_at(scrap, 0, "never reaches the disk");
    ck_assert_int_eq(change((Change){CHANGE_REMOVE, .folder = root, .name = "scrap"}), 0);
    tree_forget(tree, scrap, 1);
    write_at(kept, 0, "first");
    write_at(kept, 0, "later");
    ck_assert_int_eq(change((Change){CHANGE_RENAME, .folder = root, .name = "a", .new_folder = root,
                                     .new_name = "b"}),
                     0);

    LOCK_FOR_SCOPE(tree);
    const Plan *plan = plan_now();
    ck_assert(plan->node_count == 2 && plan->leaving_count == 0 && plan->arriving_count == 1);
    ck_assert_str_eq(plan->arriving[0].place.name, "b");
    ck_assert_uint_eq(plan->nodes[plan->arriving[0].node].extents.count, 1);
    plan_end(tree, false);
    ck_assert_uint_eq(tree->writeback->changes, 7);
}
END_TEST

START_TEST(a_flush_leaves_nothing_pending_and_starts_an_epoch)
{
    fall_asleep();
    uint64_t epoch = tree->writeback->epoch;
    Node *file = make(tree->root, "new", S_IFREG);
    write_at(file, 0, "text");
    ck_assert(!source_has("new") && !is_on_disk(file) && status().pending_since_ms > 0);
    ck_assert_int_eq(tree_flush(tree, NULL), 0);
    ck_assert(source_has("new") && is_on_disk(file) && !file->pending);
    const Writeback *writeback = tree->writeback;
    ck_assert(writeback->flush.state == FLUSH_IDLE && writeback->epoch == epoch + 1);
    ck_assert(pending_bytes(tree) == 0 && status().pending_since_ms == 0);
}
END_TEST

START_TEST(a_change_is_refused_as_the_disk_would_refuse_it)
{
    fall_asleep();
    Node *root = tree->root, *folder = look_up(root, "d");
    const struct {
        Change change;
        int error;
    } cases[] = {
        {{CHANGE_REMOVE, .folder = root, .name = "d"}, ENOTEMPTY},
        {{CHANGE_REMOVE, .folder = root, .name = "missing"}, ENOENT},
        {{CHANGE_LINK, folder, root, .name = "second"}, EPERM},
        {{CHANGE_CREATE, .folder = root, .name = "f", .attr.mode = S_IFREG}, EEXIST},
        {{CHANGE_RENAME, .folder = root, .name = "d", .new_folder = folder, .new_name = "x"},
         EINVAL},
        {{CHANGE_RENAME, .folder = root, .name = "f", .new_folder = root, .new_name = "d"}, EISDIR},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        ck_assert_int_eq(change(cases[i].change), -cases[i].error);
    ck_assert(status().asleep && tree->writeback->changes == 0);
}
END_TEST

START_TEST(a_replay_fits_until_the_disk_is_changed_under_it)
{
    fall_asleep();
    write_at(look_up(look_up(tree->root, "d"), "g"), 0, "ours");
    make(tree->root, "new", S_IFDIR);
    Claim claim = {tree->stick->generation, tree->writeback->epoch - 1};
    for (uint64_t mismatches = 0; mismatches < 2; mismatches++) {
        LOCK_FOR_SCOPE(tree);
        Tree *scratch = NULL;
        Replay replay = {0};
        ck_assert_int_eq(tree_new(tree->disk, tree->lock, &tree->settings, &scratch), 0);
        ck_assert_int_eq(replay_journal(scratch, tree->stick->io, claim, &replay), 0);
        ck_assert(replay.changes == 2 && replay.mismatches == mismatches);
        ck_assert_ptr_nonnull(entry_find(scratch, scratch->root, "new"));
        tree_free(scratch);
        write_outside("d/g", "theirs");
    }
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        a_plan_holds_the_net_effect_of_many_changes,
        a_flush_leaves_nothing_pending_and_starts_an_epoch,
        a_change_is_refused_as_the_disk_would_refuse_it,
        a_replay_fits_until_the_disk_is_changed_under_it,
        NULL,
    };
    return tree_suite("writeback", tests);
}
