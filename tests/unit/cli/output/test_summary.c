/* The words of `drowse status`, for states that are hard to bring about on a real mount. */
#include "unit.h"

#include "cli/output/summary.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static char shown[4096];

/* `members` is the inside of a status object, with ' for ". */
static void show(const char *members)
{
    AUTO(memory) char *text = xasprintf("{'pid':1,%s}", members);
    for (char *quote = text; (quote = strchr(quote, '\''));)
        *quote = '"';
    AUTO(json) json_object *status = json_parse_object(text, strlen(text));
    ck_assert_ptr_nonnull(status);

    AUTO(fd) int screen = memfd_create("screen", 0);
    AUTO(fd) int original = dup(STDOUT_FILENO);
    fflush(stdout);
    dup2(screen, STDOUT_FILENO);
    summary_print(status);
    fflush(stdout);
    dup2(original, STDOUT_FILENO);
    memset(shown, 0, sizeof(shown));
    ck_assert_int_gt(pread(screen, shown, sizeof(shown) - 1, 0), 0);
}

static const char *const phrases[][2] = {
    {"'waits':{'count':2,'total_ms':12500,'longest_ms':8100}",
     "waited 2 times for a spin-up: 12 s in all, 8.1 s at most"},
    {"'source':'/d','disk':{'file_system':'xfs'}", "/d (xfs), mounted"},
    {"'disk':{'write_through':'Changes go through.'}", "Limit     Changes go through."},
    {"'disk':{'encrypted_folders':true}", "Limit     Encrypted folders are kept off the stick"},
    {"'pending':{'changes':1,'flush_done_bytes':1024,'flush_total_bytes':4096}",
     "flushing 1 KiB of 4 KiB (25%)"},
    {"'waits':{'count':0}", "no program has waited"},
    {"'disk':{'form':'3.5 inch','rpm':7200,'timed_starts':3,'measured_spinup_ms':8200}",
     "3.5 inch, 7200 rpm; starts in 8.2 s, as measured"},
    {"'disk':{'timed_starts':1,'spinup_ms':1600}", "starts at once, as measured"},
    {"'disk':{'timed_starts':0,'spinup_ms':1600}", "no spin-up measured yet"},
    {"'disk':{'timed_starts':0,'profile_description':'A small disk'}", "Assumed   A small disk"},
    {"'disk':{'timeout_ms':2000,'linger_ms':90000,'control':'ata'}",
     "time-out 2 s, or 1 min 30 s after a program needed it; spin-down by ata"},
    {"'disk':{'timeout_ms':9000,'linger_ms':2000,'control':'none'}",
     "time-out 9 s; spin-down left to the drive"},
    {"'disk':{'week_starts':3,'week_starts_max':190}", "3 of 190 spin-ups used this week"},
    {"'flash':{'state':'ready','autosuspend':true,'attached_ms':40000,'suspended_ms':30000}",
     "suspended for 30 s (75% of the time)"},
    {"'flash':{'state':'ready','autosuspend_problem':'It uses UAS.'}", "It uses UAS."},
};

START_TEST(each_state_has_its_words)
{
    show(phrases[_i][0]);
    ck_assert_msg(strstr(shown, phrases[_i][1]), "%s", shown);
}
END_TEST

START_TEST(nothing_is_claimed_that_an_older_daemon_did_not_say)
{
    show("'disk':{'state':'asleep','profile':'dk23da'},'flash':{'state':'ready'}");
    ck_assert_ptr_nonnull(strstr(shown, "asleep"));
    ck_assert_ptr_null(strstr(shown, "waited"));
    ck_assert_ptr_null(strstr(shown, "measured"));
    ck_assert_ptr_null(strstr(shown, "suspended"));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("summary");
    tcase_add_loop_test(tests, each_state_has_its_words, 0, COUNT_OF(phrases));
    tcase_add_test(tests, nothing_is_claimed_that_an_older_daemon_did_not_say);
    Suite *suite = suite_create("summary");
    suite_add_tcase(suite, tests);
    return suite;
}
