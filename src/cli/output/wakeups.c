#include "wakeups.h"
#include "figures.h"

#include "drowse/bytes.h"
#include "drowse/mounts.h"
#include "drowse/text.h"

#include <stdlib.h>
#include <string.h>

typedef struct Cause {
    const char *name;
    const char *title;
    const char *remedy; /* NULL: it depends on the program and the file */
} Cause;

static const Cause causes[] = {
    {"read", "file not on the stick", NULL},
    {"metadata", "folder not indexed", "Run 'drowse hoard' once, so that every folder is indexed."},
    {"overflow", "too much written",
     "Use a larger or faster stick, or raise writeback.limit. For a built-in SSD, see "
     "flash.fixed."},
    {"change", "change that needs the disk",
     "Only the disk could tell whether this succeeds. If the disk or a quota is nearly full, free "
     "some space."},
    {"command", "drowse command", "You asked for it. Leave such commands until the disk is awake."},
    {"power", "charger plugged in, or battery nearly empty",
     "None: this wake-up puts your changes on the disk."},
    {"stick", "stick came, went or failed",
     "Leave the stick plugged in. If it fails by itself, try another port or stick."},
    {"prefetch", "reading ahead of a player",
     "Nobody waited for this. A larger stick holds more playing time, and a pin holds all of it."},
    {"outside", "I/O from outside the mount",
     "Something else uses this disk: 'drowse doctor' names the usual suspects."},
};

static const Cause unknown = {"", "unknown", ""};
static const Cause fixed_cache_full = {
    "overflow", "too much written",
    "Give the mount more of the cache, or start large writes with 'drowse run'."};
static const Cause grown_old = {
    "overflow", "changes were pending for long",
    "None is needed: this wake-up puts your changes on the disk. writeback.max_age says when."};

static const Cause late_for_player = {
    "prefetch", "reading ahead of a player",
    "The stick had too little of this film or track to cover the spin-up. Use a larger stick, or "
    "pin the file."};

static const Cause *cause_of(json_object *wakeup, bool cache_is_fixed)
{
    const char *name = json_text(wakeup, "cause");
    /*
     * Pending changes that run out of room wake the disk for a program's change, not for a flush.
     */
    if (strcmp(name, "overflow") == 0 && strcmp(json_text(wakeup, "operation"), "flush") == 0)
        return &grown_old;
    if (strcmp(name, "overflow") == 0 && cache_is_fixed)
        return &fixed_cache_full;
    if (strcmp(name, "prefetch") == 0 && json_count(wakeup, "waited_ms") > 0)
        return &late_for_player;
    for (size_t i = 0; i < COUNT_OF(causes); i++)
        if (strcmp(causes[i].name, name) == 0)
            return &causes[i];
    return &unknown;
}

char *wakeup_who(json_object *wakeup)
{
    if (*json_text(wakeup, "program"))
        return xstrdup(json_text(wakeup, "program"));
    if (strcmp(json_text(wakeup, "cause"), "outside") == 0)
        return xstrdup("(outside)");
    return xstrdup(json_count(wakeup, "pid") ? "(unknown)" : "(drowse)");
}

char *wakeup_what(json_object *wakeup)
{
    const char *cause = json_text(wakeup, "cause"), *path = json_text(wakeup, "path");
    const char *operation = json_text(wakeup, "operation");
    const char *title = cause_of(wakeup, false)->title;
    if (*path)
        return xasprintf("%s: %s", title, path);
    if (*operation && strcmp(cause, "command") == 0)
        return xasprintf("%s: %s", title, operation);
    return xstrdup(title);
}

ShortText wakeup_wait(json_object *wakeup)
{
    return json_count(wakeup, "waited_ms") > 0 ? duration_at(wakeup, "waited_ms")
                                               : (ShortText){"-"};
}

char *shell_quote(const char *bytes)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+,:@";
    if (*bytes && !bytes[strspn(bytes, plain)])
        return xstrdup(bytes);

    /* Only $'...' can hold an unprintable byte, and in it the backslash is special too. */
    AUTO(memory) char *escaped = text_escape(bytes);
    bool is_printable = strcmp(escaped, bytes) == 0;
    AUTO(writer) Writer word = {0};
    for (const char *at = bytes; *at; at++) {
        if (*at == '\'' && is_printable)
            put_raw(&word, "'\\''", 4);
        else if ((*at == '\'' || *at == '\\') && !is_printable)
            put_raw(&word, (char[]){'\\', *at}, 2);
        else
            put_raw(&word, at, 1);
    }
    put_raw(&word, "", 1);
    AUTO(memory) char *inside = text_escape((const char *)word.data);
    return xasprintf("%s'%s'", is_printable ? "" : "$", inside);
}

/* Programs that read everything, for which no pin is enough. The kernel cuts names to 15 bytes. */
static bool is_scanner(const char *program)
{
    static const char *const prefixes[] = {
        "tracker-", "localsearch", "baloo", "recollindex", "updatedb", "clam",    "tumblerd",
        "borg",     "restic",      "rsync", "duplicity",   "deja-dup", "dropbox", "syncthing",
    };
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(program, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    return false;
}

/* A remedy from the daemon stays: it knows when the usual one for the cause would not help. */
static void put_remedy(json_object *wakeup, json_object *history)
{
    if (*json_text(wakeup, "remedy"))
        return;
    const char *program = json_text(wakeup, "program"), *path = json_text(wakeup, "path");
    const char *fixed = cause_of(wakeup, json_flag(history, "flash.fixed"))->remedy;
    AUTO(memory) char *full_path = path_join(json_text(history, "mountpoint"), path);
    AUTO(memory) char *path_word = shell_quote(full_path);
    AUTO(memory) char *remedy = NULL;
    if (fixed)
        remedy = xstrdup(fixed);
    else if (!*path)
        remedy = xstrdup("None: the file has no name any more, so it cannot be pinned.");
    else if (is_scanner(program))
        remedy = xasprintf(
            "Exclude %s in the settings of %s, or let it run only while the disk is awake anyway.",
            path_word, program);
    else
        remedy = xasprintf("drowse hoard --pin %s", path_word);
    json_put_text(wakeup, "remedy", remedy);
}

/* Wake-ups are grouped by folder, except in the root: pinning that would pin everything. */
static char *group_path(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? xasprintf("%.*s", (int)(slash - path), path) : xstrdup(path);
}

static void add_to_offenders(json_object *offenders, json_object *by_key, json_object *wakeup)
{
    const char *cause = json_text(wakeup, "cause"), *program = json_text(wakeup, "program");
    const char *path = json_text(wakeup, "path"), *operation = json_text(wakeup, "operation");
    AUTO(memory) char *folder = group_path(path);
    const char *remedy = json_text(wakeup, "remedy");
    AUTO(memory)
    char *key = xasprintf("%s/%s/%zu/%s%s", cause, remedy, strlen(program), program, folder);

    json_object *offender = json_object_object_get(by_key, key);
    if (!offender) {
        offender = json_put_object(by_key, key);
        json_object_array_add(offenders, json_object_get(offender));
        json_put_text(offender, "cause", cause);
        json_put_text(offender, "program", program);
        json_put_count(offender, "pid", json_count(wakeup, "pid"));
        json_put_text(offender, "path", path);
        json_put_text(offender, "operation", operation);
        json_put_text(offender, "remedy", remedy);
    }
    if (strcmp(json_text(offender, "path"), path) != 0)
        json_put_text(offender, "path", folder);
    if (strcmp(json_text(offender, "operation"), operation) != 0)
        json_put_text(offender, "operation", "");
    json_put_count(offender, "count", json_count(offender, "count") + 1);
    json_put_count(offender, "waited_ms",
                   json_count(offender, "waited_ms") + json_count(wakeup, "waited_ms"));
    json_put_real(offender, "joules", json_real(offender, "joules") + json_real(wakeup, "joules"));
}

static int costlier_first(const void *a, const void *b)
{
    return COMPARE(json_real(*(json_object *const *)b, "joules"),
                   json_real(*(json_object *const *)a, "joules"));
}

void wakeups_explain(json_object *history)
{
    double cycle_joules = json_real(history, "energy.cycle_joules");
    double extra_watts =
        json_real(history, "energy.idle_watts") - json_real(history, "energy.standby_watts");

    json_object *wakeups = json_member(history, "wakeups");
    json_object *offenders = json_put_array(history, "offenders");
    AUTO(json) json_object *by_key = json_object_new_object();
    for (size_t i = 0; i < json_length(wakeups); i++) {
        json_object *wakeup = json_object_array_get_idx(wakeups, i);
        double awake_s = json_real(wakeup, "awake_ms") / 1000;
        json_put_real(wakeup, "joules", cycle_joules + extra_watts * awake_s);
        /* An offender's waits are a sum, from which this could no longer be told. */
        if (cause_of(wakeup, false) == &late_for_player)
            put_remedy(wakeup, history);
        add_to_offenders(offenders, by_key, wakeup);
        put_remedy(wakeup, history);
    }
    json_object_array_sort(offenders, costlier_first);
    for (size_t i = 0; i < json_length(offenders); i++)
        put_remedy(json_object_array_get_idx(offenders, i), history);
}
