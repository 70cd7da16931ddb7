#include "scratch_source.h"

#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#define OLD "the old text of it"
#define THEIRS "THEIRS THEIRS THEI"
#define COPY "file.drowse-conflict-*[0-9]"
#define PARTIAL_COPY "file.drowse-conflict-*.partial"

typedef struct Edit {
    uint64_t floor;
    uint64_t offset;
    const char *whole;
    const char *partial; /* with dots for holes; NULL if no old byte counts */
} Edit;

static const Edit edits[] = {
    {18, 4, "the NEW text of it", "....NEW..........."},
    {18, 18, OLD "NEW", "..................NEW"},
    {0, 0, "NEW", NULL},
    {3, 5, "the..NEW", ".....NEW"},
    {5, 4, "the NEW", "....NEW"},
};

static void prepare_edit(const Edit *edit)
{
    write_text("file", OLD);
    uint32_t index = plan_existing(PLAN_ROOT, "file");
    plan_size(index, edit->floor);
    plan_text(index, edit->offset, "NEW");
    ck_assert_int_eq(plan_prepare(&pass, plan, true), 0);
}

static void require_both(const Edit *edit, const char *theirs)
{
    ck_assert_pstr_eq(read_text("file"), theirs);
    ck_assert_pstr_eq(read_text(PARTIAL_COPY), edit->partial);
    ck_assert_pstr_eq(read_text(COPY), edit->partial ? NULL : edit->whole);
}

/* Returns whether it was committed and has not finished. */
static bool interrupt(int steps, bool *finished)
{
    fail_after(steps);
    *finished = plan_apply(&pass, plan) == 0;
    return pass.disk->state.phase != PHASE_NONE;
}

static void start_afresh(void)
{
    scratch_tear_down();
    scratch_set_up();
}

START_TEST(a_write_just_after_an_interruption_at_any_step_is_not_overwritten)
{
    static const char *const versions[] = {THEIRS, "SHORT", THEIRS " AND LONGER"};
    for (size_t i = 0; i < COUNT_OF(edits) * COUNT_OF(versions); i++) {
        const Edit *edit = &edits[i % COUNT_OF(edits)];
        const char *theirs = versions[i / COUNT_OF(edits)];
        int interruptions = 0;
        bool finished = false;
        for (int steps = 1; !finished; steps++, start_afresh()) {
            prepare_edit(edit);
            if (!interrupt(steps, &finished))
                continue;
            write_text("file", theirs);
            scratch_reopen();
            require_both(edit, theirs);
            interruptions++;
        }
        ck_assert_int_gt(interruptions, 3);
    }
}
END_TEST

START_TEST(the_flushs_own_half_done_writes_are_no_conflict)
{
    for (size_t i = 0; i < COUNT_OF(edits); i++) {
        bool finished = false;
        for (int steps = 1; !finished; steps++, start_afresh()) {
            prepare_edit(&edits[i]);
            interrupt(steps, &finished);
            scratch_reopen();
            ck_assert_pstr_eq(read_text("file*"), edits[i].whole);
        }
    }
}
END_TEST

START_TEST(a_write_between_the_comparison_and_the_commit_is_not_overwritten)
{
    for (size_t i = 0; i < COUNT_OF(edits); i++, start_afresh()) {
        prepare_edit(&edits[i]);
        write_text("file", THEIRS);
        ck_assert_int_eq(plan_apply(&pass, plan), 0);
        require_both(&edits[i], THEIRS);
    }
}
END_TEST

START_TEST(a_write_that_builds_on_the_finished_edit_makes_no_copy)
{
    bool finished;
    prepare_edit(&edits[0]);
    ck_assert(interrupt(1, &finished));
    write_text("file", "the NEW text of it, and more");
    scratch_reopen();
    ck_assert_pstr_eq(read_text("file*"), "the NEW text of it, and more");
}
END_TEST

START_TEST(a_file_that_was_made_private_after_an_interruption_is_not_opened_up_again)
{
    write_text("file", OLD);
    uint32_t index = plan_existing(PLAN_ROOT, "file");
    plan_text(index, 4, "NEW");
    plan->nodes[index].flags |= PLAN_MODE;
    plan->nodes[index].inode.attr.mode |= 0666;
    bool finished;
    ck_assert(plan_prepare(&pass, plan, true) == 0 && interrupt(1, &finished));
    write_text("tick", "");
    ck_assert_int_eq(chmod("file", 0600), 0);
    scratch_reopen();

    struct stat st;
    ck_assert(stat("file", &st) == 0 && (st.st_mode & 0777) == 0600);
    ck_assert_pstr_eq(read_text(COPY), edits[0].whole);
}
END_TEST

static const char *read_xattr(const char *name)
{
    static char value[32];
    memset(value, 0, sizeof(value));
    return getxattr("file", name, value, sizeof(value) - 1) < 0 ? NULL : value;
}

START_TEST(an_xattr_that_was_set_after_an_interruption_at_any_step_stays)
{
    bool finished = false;
    for (int steps = 1; !finished; steps++, start_afresh()) {
        write_text("file", OLD);
        ck_assert(!setxattr("file", "user.both", "old", 3, 0) &&
                  !setxattr("file", "user.ours", "old", 3, 0));
        uint32_t index = plan_existing(PLAN_ROOT, "file");
        PlanNode *node = &plan->nodes[index];
        node->flags |= PLAN_TOUCHED | PLAN_XATTRS;
        xattrs_set(&node->inode.xattrs, "user.both", "pending", 7);
        xattrs_set(&node->inode.xattrs, "user.ours", "pending", 7);
        ck_assert_int_eq(plan_prepare(&pass, plan, true), 0);
        if (!interrupt(steps, &finished))
            continue;
        ck_assert(!setxattr("file", "user.both", "theirs", 6, 0) &&
                  !setxattr("file", "user.added", "theirs", 6, 0));
        scratch_reopen();
        ck_assert_pstr_eq(read_xattr("user.both"), "theirs");
        ck_assert_pstr_eq(read_xattr("user.added"), "theirs");
        ck_assert_pstr_eq(read_xattr("user.ours"), "pending");
    }
}
END_TEST

START_TEST(a_copy_never_takes_the_bytes_of_another_version_nor_passes_for_whole)
{
    for (int removed = 0; removed < 2; removed++, start_afresh()) {
        write_text("file", OLD);
        plan_text(plan_existing(PLAN_ROOT, "file"), 4, "NEW");
        write_text("file", THEIRS);
        ck_assert(!removed || unlink("file") == 0);
        ck_assert(plan_prepare(&pass, plan, false) == 0 && plan_apply(&pass, plan) == 0);
        require_both(&edits[0], removed ? NULL : THEIRS);
        ck_assert_ptr_nonnull(strstr(plan->notes[plan->note_count - 1], "has holes"));
    }
}
END_TEST

START_TEST(a_copy_is_whole_if_only_the_mode_was_changed_outside)
{
    write_text("file", OLD);
    plan_text(plan_existing(PLAN_ROOT, "file"), 4, "NEW");
    write_text("tick", "");
    ck_assert_int_eq(chmod("file", 0640), 0);
    ck_assert(plan_prepare(&pass, plan, false) == 0 && plan_apply(&pass, plan) == 0);
    ck_assert_pstr_eq(read_text("file"), OLD);
    ck_assert_pstr_eq(read_text(COPY), edits[0].whole);
}
END_TEST

Suite *test_suite(void)
{
    TCase *cases = tcase_create("interference");
    tcase_set_timeout(cases, 100);
    tcase_add_checked_fixture(cases, scratch_set_up, scratch_tear_down);
    tcase_add_test(cases, a_write_just_after_an_interruption_at_any_step_is_not_overwritten);
    tcase_add_test(cases, the_flushs_own_half_done_writes_are_no_conflict);
    tcase_add_test(cases, a_write_between_the_comparison_and_the_commit_is_not_overwritten);
    tcase_add_test(cases, a_write_that_builds_on_the_finished_edit_makes_no_copy);
    tcase_add_test(cases,
                   a_file_that_was_made_private_after_an_interruption_is_not_opened_up_again);
    tcase_add_test(cases, an_xattr_that_was_set_after_an_interruption_at_any_step_stays);
    tcase_add_test(cases, a_copy_never_takes_the_bytes_of_another_version_nor_passes_for_whole);
    tcase_add_test(cases, a_copy_is_whole_if_only_the_mode_was_changed_outside);
    Suite *suite = suite_create("interference");
    suite_add_tcase(suite, cases);
    return suite;
}
