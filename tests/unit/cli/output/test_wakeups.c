/* Costs, remedies and their presentation, on synthetic histories. */
#include "unit.h"

#include "cli/output/figures.h"
#include "cli/output/page.h"
#include "cli/output/wakeups.h"

#include <string.h>

static json_object *history;

static void new_history(void)
{
    const char *text = "{\"mountpoint\":\"/m\",\"started_ms\":0,\"now_ms\":100000,\"wakeups\":[],"
                       "\"disk\":{},\"energy\":{\"cycle_joules\":8,\"idle_watts\":1.5,"
                       "\"standby_watts\":0.5,\"saved_joules\":-20,\"always_on_joules\":100}}";
    history = json_parse_object(text, strlen(text));
}

static void free_history(void)
{
    json_cleanup(&history);
}

/* One every 20 s, each after 10 s of sleep. */
static json_object *add_wakeup(const char *cause, const char *program, const char *path,
                               uint64_t awake_ms)
{
    json_object *wakeups = json_member(history, "wakeups"), *wakeup = json_object_new_object();
    json_object_array_add(wakeups, wakeup);
    json_put_count(json_member(history, "disk"), "wakeups", json_length(wakeups));
    json_put_count(wakeup, "time_ms", 20000 * json_length(wakeups));
    json_put_count(wakeup, "slept_ms", 10000);
    json_put_count(wakeup, "awake_ms", awake_ms);
    json_put_text(wakeup, "cause", cause);
    json_put_text(wakeup, "program", program);
    json_put_text(wakeup, "path", path);
    return wakeup;
}

static json_object *offender(size_t rank)
{
    return json_object_array_get_idx(json_member(history, "offenders"), rank);
}

static char *page(void)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    wakeups_explain(history);
    page_write(out, history);
    fclose(out);
    return text;
}

START_TEST(a_wakeup_costs_a_cycle_and_its_time_out_of_standby)
{
    json_object *wakeup = add_wakeup("read", "mpv", "a/b", 12000);
    wakeups_explain(history);
    ck_assert_double_eq(json_real(wakeup, "joules"), 8 + 12);
    ck_assert_str_eq(json_text(wakeup, "remedy"), "drowse hoard --pin /m/a/b");
}
END_TEST

START_TEST(offenders_are_grouped_by_program_and_folder_costliest_first)
{
    add_wakeup("read", "vim", "music/notes", 0);
    add_wakeup("read", "mpv", "music/1", 1000);
    add_wakeup("read", "mpv", "music/2", 1000);
    add_wakeup("read", "mpv", "top", 2000);
    wakeups_explain(history);

    ck_assert_uint_eq(json_length(json_member(history, "offenders")), 3);
    ck_assert_uint_eq(json_count(offender(0), "count"), 2);
    ck_assert_double_eq(json_real(offender(0), "joules"), 18);
    ck_assert_str_eq(json_text(offender(0), "remedy"), "drowse hoard --pin /m/music");
    ck_assert_str_eq(json_text(offender(1), "path"), "top");
    ck_assert_str_eq(json_text(offender(2), "path"), "music/notes");
}
END_TEST

START_TEST(an_offenders_waits_add_up_and_reach_the_page)
{
    json_put_count(add_wakeup("read", "mpv", "music/1", 0), "waited_ms", 3000);
    json_put_count(add_wakeup("read", "mpv", "music/2", 0), "waited_ms", 4500);
    AUTO(memory) char *html = page();
    ck_assert_uint_eq(json_count(offender(0), "waited_ms"), 7500);
    ck_assert_ptr_nonnull(strstr(html, ">4.5 s<"));
    ck_assert_ptr_nonnull(strstr(html, ">7.5 s<"));
}
END_TEST

START_TEST(the_daemons_own_remedy_replaces_the_usual_one)
{
    json_object *special = add_wakeup("read", "vim", "a/b", 1000);
    json_put_text(special, "remedy", "No pin helps.");
    add_wakeup("read", "vim", "a/c", 0);
    wakeups_explain(history);
    ck_assert_str_eq(json_text(special, "remedy"), "No pin helps.");
    ck_assert_str_eq(json_text(offender(0), "remedy"), "No pin helps.");
    ck_assert_str_eq(json_text(offender(1), "remedy"), "drowse hoard --pin /m/a/c");
}
END_TEST

START_TEST(a_fixed_cache_is_not_helped_by_a_higher_limit)
{
    json_put_flag(json_put_object(history, "flash"), "fixed", _i);
    json_object *wakeup = add_wakeup("overflow", "wget", "film", 0);
    wakeups_explain(history);
    ck_assert_int_eq(!strstr(json_text(wakeup, "remedy"), "writeback.limit"), _i);
}
END_TEST

START_TEST(a_player_that_waited_is_not_told_that_nobody_did)
{
    json_object *in_time = add_wakeup("prefetch", "", "", 0);
    json_object *late = add_wakeup("prefetch", "", "", 0);
    json_put_count(late, "waited_ms", 1200);
    wakeups_explain(history);
    ck_assert_ptr_nonnull(strstr(json_text(in_time, "remedy"), "Nobody waited"));
    ck_assert_ptr_nonnull(strstr(json_text(late, "remedy"), "too little of this film"));
    ck_assert_uint_eq(json_length(json_member(history, "offenders")), 2);
}
END_TEST

START_TEST(an_indexer_gets_an_exclusion_and_outside_io_is_named)
{
    json_object *indexer = add_wakeup("read", "tracker-extract", "a/b", 0);
    json_object *outside = add_wakeup("outside", "", "", 0);
    wakeups_explain(history);
    ck_assert_ptr_nonnull(strstr(json_text(indexer, "remedy"), "Exclude /m/a/b"));
    ck_assert_ptr_nonnull(strstr(json_text(outside, "remedy"), "drowse doctor"));
    AUTO(memory) char *who = wakeup_who(outside);
    ck_assert_str_eq(who, "(outside)");
    AUTO(memory) char *known = wakeup_who(add_wakeup("outside", "smartd", "", 0));
    ck_assert_str_eq(known, "smartd");
}
END_TEST

static const char *const quoted[][2] = {
    {"/a/b-1.c", "/a/b-1.c"},         {"", "''"},
    {"a b$(c)`d`!", "'a b$(c)`d`!'"}, {"it's", "'it'\\''s'"},
    {"a\\x41", "'a\\x41'"},           {"'\\\n\xff", "$'\\'\\\\\\x0a\\xff'"},
};

START_TEST(a_name_in_a_remedy_is_one_shell_word)
{
    AUTO(memory) char *word = shell_quote(quoted[_i][0]);
    ck_assert_str_eq(word, quoted[_i][1]);
}
END_TEST

START_TEST(the_timeline_is_drawn_to_scale)
{
    add_wakeup("read", "mpv", "a", 5000);
    json_put_count(history, "asleep_since_ms", 25000);
    AUTO(memory) char *html = page();
    ck_assert_ptr_nonnull(strstr(html, "\"awake\" style=\"left:0.000%;width:10.000%\""));
    ck_assert_ptr_nonnull(strstr(html, "\"asleep\" style=\"left:10.000%;width:10.000%\""));
    ck_assert_ptr_nonnull(strstr(html, "\"awake\" style=\"left:20.000%;width:5.000%\""));
    ck_assert_ptr_nonnull(strstr(html, "\"asleep\" style=\"left:25.000%;width:75.000%\""));
}
END_TEST

START_TEST(a_timeline_that_has_lost_its_start_says_so)
{
    add_wakeup("read", "mpv", "a", 5000);
    json_put_count(json_member(history, "disk"), "wakeups", 2000);
    AUTO(memory) char *html = page();
    ck_assert_ptr_nonnull(strstr(html, "\"asleep\" style=\"left:0.000%"));
    ck_assert_ptr_nonnull(strstr(html, "the latest 1 wake-ups"));
}
END_TEST

START_TEST(the_page_keeps_names_as_text_and_admits_a_loss)
{
    add_wakeup("read", "<u>", "\"><u>{}%s\xff", 0);
    AUTO(memory) char *html = page();
    ck_assert_ptr_null(strstr(html, "<u>"));
    ck_assert_ptr_nonnull(strstr(html, "&#34;&#62;&#60;u&#62;{}%s\\xff"));
    ck_assert_ptr_nonnull(strstr(html, "Net loss: 20.0 J"));
    ck_assert_ptr_nonnull(strstr(html, "-20%"));
}
END_TEST

START_TEST(figures_are_rounded_honestly)
{
    ck_assert(strcmp(format_joules(-0.01).text, "0.0 J") == 0);
    ck_assert(strcmp(format_joules(-1500).text, "-1.5 kJ") == 0);
    ck_assert(strcmp(format_joules(999.7).text, "1.0 kJ") == 0);
    ck_assert(strcmp(format_share(999, 1000).text, "99%") == 0);
    ck_assert(strcmp(format_share(0, 0).text, "-") == 0);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("wakeups");
    tcase_add_checked_fixture(tests, new_history, free_history);
    tcase_add_test(tests, a_wakeup_costs_a_cycle_and_its_time_out_of_standby);
    tcase_add_test(tests, offenders_are_grouped_by_program_and_folder_costliest_first);
    tcase_add_test(tests, an_offenders_waits_add_up_and_reach_the_page);
    tcase_add_test(tests, the_daemons_own_remedy_replaces_the_usual_one);
    tcase_add_loop_test(tests, a_fixed_cache_is_not_helped_by_a_higher_limit, 0, 2);
    tcase_add_test(tests, a_player_that_waited_is_not_told_that_nobody_did);
    tcase_add_test(tests, an_indexer_gets_an_exclusion_and_outside_io_is_named);
    tcase_add_loop_test(tests, a_name_in_a_remedy_is_one_shell_word, 0, COUNT_OF(quoted));
    tcase_add_test(tests, the_timeline_is_drawn_to_scale);
    tcase_add_test(tests, a_timeline_that_has_lost_its_start_says_so);
    tcase_add_test(tests, the_page_keeps_names_as_text_and_admits_a_loss);
    tcase_add_test(tests, figures_are_rounded_honestly);
    Suite *suite = suite_create("wakeups");
    suite_add_tcase(suite, tests);
    return suite;
}
