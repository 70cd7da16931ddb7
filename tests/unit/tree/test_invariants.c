#include "fixture.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

/* Sets a field to a wrong value, expects the checker to name the invariant, and puts it back. */
#define BREAKS(name, field, wrong)                                                                 \
    do {                                                                                           \
        __auto_type right = (field);                                                               \
        (field) = (wrong);                                                                         \
        const char *broken = tree_broken_invariant(tree);                                          \
        (field) = right;                                                                           \
        ck_assert_msg(broken &&strncmp(broken, name, 2) == 0, name " gave %s",                     \
                      broken ? broken : "nothing");                                                \
    } while (0)

START_TEST(the_checker_names_each_invariant_that_is_broken)
{
    fall_asleep();
    Node *folder = look_up(tree->root, "d"), *old = look_up(folder, "g"),
         *linked = look_up(folder, "link");
    Node *file = make(tree->root, "new", S_IFREG);
    write_at(file, 0, "text");
    Names *names = (Names *)tree->names;
    Attachment *stick = (Attachment *)tree->stick;
    Writeback *writeback = (Writeback *)tree->writeback;
    Mount *mount = (Mount *)tree->mount;

    LOCK_FOR_SCOPE(tree);
    ck_assert_ptr_null(tree_broken_invariant(tree));
    BREAKS("N1", old->entries->node, file);
    BREAKS("N2", folder->folder->count, 7);
    BREAKS("N3", linked->inode.attr.mode, S_IFDIR);
    BREAKS("N4", names->looked_up, 0);
    old->anchored = true;
    BREAKS("N5", old->handle, NULL);
    old->anchored = false;
    BREAKS("N6", old->number, file->number);
    BREAKS("W1", file->pending, NULL);
    BREAKS("W2", writeback->node_count, 9);
    BREAKS("W3", writeback->flush.state, FLUSH_STUCK);
    BREAKS("W3", old->plan_index, 1);
    BREAKS("W4", file->inode.attr.size, 2);
    BREAKS("W5", writeback->direct_changes, 1);
    BREAKS("W6", writeback->claim, 0);
    BREAKS("A1", stick->catalog, NULL);
    stick->holds++;
    BREAKS("A2", stick->state, ATTACH_DETACHED);
    stick->holds--;
    BREAKS("S1", mount->sleep.state, SLEEP_AWAKE);
    BREAKS("S2", names->handle_count, 1);
}
END_TEST

START_TEST(letting_go_of_the_lock_with_one_broken_ends_the_program)
{
    pid_t child = fork();
    if (child == 0) {
        signal(SIGABRT, SIG_DFL);
        close(STDERR_FILENO);
        tree_lock(tree);
        ((Names *)tree->names)->looked_up++;
        tree_unlock(tree);
        _exit(0);
    }
    int ending = 0;
    ck_assert_int_eq(waitpid(child, &ending, 0), child);
    ck_assert(WIFSIGNALED(ending) && WTERMSIG(ending) == SIGABRT);
}
END_TEST

Suite *test_suite(void)
{
    const TTest *tests[] = {
        the_checker_names_each_invariant_that_is_broken,
        letting_go_of_the_lock_with_one_broken_ends_the_program,
        NULL,
    };
    return tree_suite("invariants", tests);
}
