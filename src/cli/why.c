#include "client.h"
#include "output/figures.h"
#include "output/wakeups.h"

#define OFFENDERS_SHOWN 5
#define WAKEUPS_SHOWN 10
#define WAKEUP_ROW "  %-14s  %-15s %7s %11s %8s  %s"

static const Syntax syntax = {
    .help = "Usage: drowse why [MOUNT] [--json]\n"
            "\n"
            "Lists what woke the disk: when, which program, which file, how long it waited,\n"
            "what it cost, and what would prevent it. Never wakes the disk.\n"
            "\n"
            "  --json  print one JSON object, with every wake-up that is remembered\n",
    .options = (const struct option[]){{"json", no_argument, NULL, 'j'}, {0}},
    .takes_mount = true,
};

static void print_offenders(json_object *offenders)
{
    cli_print("Worst offenders:");
    for (size_t i = 0; i < MIN(json_length(offenders), OFFENDERS_SHOWN); i++) {
        json_object *offender = json_object_array_get_idx(offenders, i);
        AUTO(memory) char *who = wakeup_who(offender);
        AUTO(memory) char *what = wakeup_what(offender);
        bool waited = json_count(offender, "waited_ms") > 0;
        cli_print("  %s, %s, %s%s%s; %s", who,
                  format_count(json_count(offender, "count"), "wake-up").text,
                  joules_at(offender, "joules").text, waited ? ", waited " : "",
                  waited ? wakeup_wait(offender).text : "", what);
        cli_print("    Remedy: %s", json_text(offender, "remedy"));
    }
}

static void print_wakeups(json_object *wakeups)
{
    size_t count = json_length(wakeups);
    cli_print("%s", count > WAKEUPS_SHOWN ? "Latest wake-ups (--json lists all):" : "Wake-ups:");
    cli_print(WAKEUP_ROW, "WHEN", "PROGRAM", "WAITED", "AWAKE FOR", "COST", "CAUSE");
    for (size_t i = count - MIN(count, WAKEUPS_SHOWN); i < count; i++) {
        json_object *wakeup = json_object_array_get_idx(wakeups, i);
        AUTO(memory) char *who = wakeup_who(wakeup);
        AUTO(memory) char *what = wakeup_what(wakeup);
        cli_print(WAKEUP_ROW, format_time(json_count(wakeup, "time_ms"), "%m-%d %T").text, who,
                  wakeup_wait(wakeup).text, duration_at(wakeup, "awake_ms").text,
                  joules_at(wakeup, "joules").text, what);
    }
}

static void print_text(json_object *history)
{
    ShortText since = format_time(json_count(history, "started_ms"), "%F %T");
    uint64_t count = json_count(history, "disk.wakeups");
    if (count == 0) {
        bool has_slept = json_count(history, "asleep_since_ms") > 0;
        cli_print("Nothing has woken the disk since %s%s", since.text,
                  has_slept ? "." : ": it has not slept yet. 'drowse status' may say why.");
        return;
    }
    cli_print("The disk woke %s since %s. Costs in joules are modelled.",
              format_count(count, "time").text, since.text);
    if (json_member(history, "waits")) {
        AUTO(memory) char *waits = waits_in_words(history);
        cli_print("Waits: %s.", waits);
    }
    putchar('\n');
    print_offenders(json_member(history, "offenders"));
    putchar('\n');
    print_wakeups(json_member(history, "wakeups"));
}

int command_why(int argc, char **argv)
{
    bool as_json = false;
    while (cli_next_option(argc, argv, &syntax) != -1)
        as_json = true;

    AUTO(json) json_object *history = NULL;
    int status = client_fetch_history(cli_take_mount(argc, argv, &syntax), &history);
    if (status == STATUS_DONE && as_json)
        json_print(stdout, history);
    else if (status == STATUS_DONE)
        print_text(history);
    return status;
}
