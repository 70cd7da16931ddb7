#include "client.h"
#include "output/figures.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const Syntax syntax = {
    .help = "Usage: drowse hoard [MOUNT] [OPTION]...\n"
            "       drowse hoard [MOUNT] --list [PATH]\n"
            "\n"
            "Fills the stick with pinned files, then likely ones, then whatever else fits.\n"
            "\n"
            "  --pin PATH    always keep this file or folder on the stick\n"
            "  --unpin PATH  stop doing so\n"
            "  --list        show the pins and what is hoarded, and why; copy nothing.\n"
            "                With PATH, show how much of it is on the stick, and why\n"
            "  --dry-run     show what would be copied, and why; copy nothing\n"
            "  --json        print one JSON object\n"
            "\n"
            "A relative PATH counts from the current folder if that is in the mount, and from\n"
            "the mount's root if not.\n",
    .options =
        (const struct option[]){
            {"pin", required_argument, NULL, 'p'},
            {"unpin", required_argument, NULL, 'u'},
            {"list", no_argument, NULL, 'l'},
            {"dry-run", no_argument, NULL, 'n'},
            {"json", no_argument, NULL, 'j'},
            {0},
        },
    .operands = {"PATH"},
    .takes_mount = true,
};

typedef struct Hoard {
    bool list, dry_run, as_json;
    json_object *pins, *files;
    json_object *subject; /* the coverage of --list's PATH, with its files as `items`; or NULL */
} Hoard;

/* ---- Paths ---- */

/* A path in the source stands for the same path in the mount. */
static char *absolute_in_mount(const Client *client, const char *given)
{
    const Mount *mount = client->mount;
    if (given[0] == '/') {
        const char *below = strcmp(mount->root, "/") == 0 ? path_below(given, mount->source) : NULL;
        return below ? path_join(mount->target, below) : xstrdup(given);
    }
    AUTO(memory) char *here = getcwd(NULL, 0);
    const Mount *holder = here ? mounts_covering(&client->mounts, here) : NULL;
    AUTO(memory) char *from_here = NULL;
    mounts_follow(&client->mounts, given, NULL, &from_here);
    const Mount *reached = mounts_covering(&client->mounts, from_here);
    bool counts_from_here = (holder && holder->file_system == mount->file_system) ||
                            (reached && reached->file_system == mount->file_system);
    return counts_from_here ? xstrdup(from_here) : path_join(mount->target, given);
}

/* Turns what the user typed into a path from the mount's root. With a `verb`, it must exist. */
static int translate(const Client *client, char **path, const char *verb)
{
    AUTO(memory) char *absolute = absolute_in_mount(client, *path);
    AUTO(memory) char *resolved = NULL;
    int r = mounts_follow(&client->mounts, absolute, NULL, &resolved);
    const Mount *holder = mounts_covering(&client->mounts, resolved);
    if (!holder || holder->file_system != client->mount->file_system)
        return cli_fail("%s is not in the mount at %s. Name a file or folder in it.", resolved,
                        client->mount->target);
    if (verb && (r == -ENOENT || r == -ENOTDIR || r == -ELOOP || r == -ENAMETOOLONG))
        return cli_fail("Cannot %s %s: %s. Name a file or folder in the mount.", verb, resolved,
                        strerror(-r));

    free(*path);
    *path = path_join(holder->root + 1, path_below(resolved, holder->target));
    return STATUS_DONE;
}

static int translate_all(const Client *client, const PathList *list, const char *verb)
{
    int status = STATUS_DONE;
    for (size_t i = 0; status == STATUS_DONE && i < list->count; i++)
        status = translate(client, &list->paths[i], verb);
    return status;
}

/* ---- Output ---- */

static void show_progress(json_object *progress)
{
    uint64_t total = json_count(progress, "total_bytes");
    AUTO(memory) char *words = progress_in_words(json_count(progress, "done_bytes"), total);
    if (total == 0)
        cli_progress("Indexing and choosing files");
    else
        cli_progress("Copying %s", words);
}

static void print_pins(const Hoard *hoard)
{
    for (size_t i = 0; i < json_length(hoard->pins); i++) {
        const char *path = json_text(json_object_array_get_idx(hoard->pins, i), "path");
        cli_print("Pinned: %s", *path ? path : "(everything)");
    }
}

static void print_files(json_object *files)
{
    for (size_t i = 0; i < json_length(files); i++) {
        json_object *file = json_object_array_get_idx(files, i);
        if (i == 0)
            cli_print("%10s %8s  %-28s %s", "SIZE", "ON STICK", "WHY", "FILE");
        uint64_t size = json_count(file, "size_bytes");
        cli_print("%10s %8s  %-28s %s", format_size(size).text,
                  format_share(json_real(file, "cached_bytes"), (double)size).text,
                  json_text(file, "reason"), json_text(file, "path"));
    }
}

static void print_coverage(json_object *coverage)
{
    AUTO(memory) char *words = coverage_in_words(coverage);
    cli_print("Readable without the disk: %s.", words);
}

static void print_subject(json_object *subject)
{
    json_object *items = json_member(subject, "items");
    print_files(items);
    if (json_length(items) < json_count(subject, "files"))
        cli_print("These are the first %zu. Name a folder further down for others.",
                  json_length(items));
    print_coverage(subject);
}

static void print_totals(const Hoard *hoard, json_object *result)
{
    uint64_t bytes = json_count(result, "bytes"), cached = json_count(result, "cached_bytes");
    ShortText files = format_count(json_count(result, "count"), "file");
    if (cached >= bytes)
        cli_print("The hoard is %s, %s, all on the stick.", files.text, format_size(bytes).text);
    else
        cli_print("The hoard is %s, %s, of which %s %s.", files.text, format_size(bytes).text,
                  format_size(bytes - cached).text,
                  hoard->dry_run ? "would be copied" : "is not on the stick");

    uint64_t filler = json_count(result, "filler_bytes");
    if (filler > 0 && !hoard->list)
        cli_print("Beside it, %s of other files %s the stick.", format_size(filler).text,
                  hoard->dry_run ? "would fill" : "fill");
    if (json_member(result, "coverage"))
        print_coverage(json_member(result, "coverage"));
    if (json_member(result, "coverage") && hoard->dry_run)
        cli_print("Hoard and filler together would hold %s whole, and %s in all.",
                  format_count(json_count(result, "planned_whole_files"), "file").text,
                  format_size(bytes + filler).text);
}

static void print_result(const Hoard *hoard, json_object *result)
{
    if (hoard->as_json) {
        json_object_object_add(result, "pins", json_object_get(hoard->pins));
        json_object_object_add(result, "files", json_object_get(hoard->files));
        if (hoard->subject)
            json_object_object_add(result, "listed", json_object_get(hoard->subject));
        json_print(stdout, result);
        return;
    }

    if (hoard->list || hoard->dry_run)
        print_pins(hoard);
    if (hoard->subject) {
        print_subject(hoard->subject);
        return;
    }
    print_files(hoard->files);
    print_totals(hoard, result);
}

/* ---- The command ---- */

static void take_item(Hoard *hoard, json_object *item)
{
    json_object *progress = json_member(item, "progress");
    if (progress)
        show_progress(progress);
    else
        cli_end_progress();

    json_object *pin = json_member(item, "pin"), *file = json_member(item, "file");
    if (pin)
        json_object_array_add(hoard->pins, json_object_get(pin));

    bool is_missing = json_count(file, "cached_bytes") < json_count(file, "size_bytes");
    bool is_there = json_count(file, "cached_bytes") > 0 || !is_missing;
    if (file && ((hoard->list && is_there) || (hoard->dry_run && is_missing)))
        json_object_array_add(hoard->files, json_object_get(file));
}

static int fetch_subject(Client *client, const char *path, Hoard *hoard)
{
    AUTO(request) Request request = {.kind = REQUEST_COVERAGE, .path = xasprintf("/%s", path)};
    AUTO(json) json_object *items = json_object_new_array();
    int status = client_call(client, &request, items, &hoard->subject);
    if (status == STATUS_DONE)
        json_object_object_add(hoard->subject, "items", json_object_get(items));
    return status;
}

/* `subject` is the PATH of --list, from the root of the mount, or "" for the hoard itself. */
static int run(Client *client, const Request *request, const char *subject, Hoard *hoard)
{
    /* Planning the hoard walks the whole tree, which a question about one path need not await. */
    bool plans = !*subject || hoard->as_json || request->pins.count + request->unpins.count > 0;
    AUTO(reply) Reply reply = {0};
    int status = plans ? client_send(client, request) : STATUS_DONE;
    while (plans && status == STATUS_DONE && !reply.result) {
        status = client_receive(client, NEVER, &reply);
        take_item(hoard, reply.item);
    }
    if (status == STATUS_DONE && *subject)
        status = fetch_subject(client, subject, hoard);
    if (status == STATUS_DONE)
        print_result(hoard, reply.result);
    else if (hoard->list && !hoard->as_json)
        print_pins(hoard);
    json_cleanup(&hoard->subject);
    return status;
}

static const char *first_path(const Request *request)
{
    const PathList *list = request->pins.count > 0 ? &request->pins : &request->unpins;
    return list->count > 0 ? list->paths[0] : NULL;
}

/* Any path in a mount is a MOUNT, so a single operand of --list is both MOUNT and PATH. */
static int find_and_run(const char *mount, const char *path, Request *request, Hoard *hoard)
{
    if (hoard->list && mount && !path) {
        path = mount;
        /* One that leads nowhere from here may count from the mount's root, as a pin does. */
        mount = path[0] == '/' || access(path, F_OK) == 0 ? path : NULL;
    }
    AUTO(client) Client client = CLIENT_INIT;
    AUTO(memory) char *subject = xstrdup(path ? path : "");
    int status = mount ? client_find(&client, mount) : client_guess(&client, first_path(request));
    if (status != STATUS_DONE ||
        (status = translate_all(&client, &request->pins, "pin")) != STATUS_DONE ||
        (status = translate_all(&client, &request->unpins, NULL)) != STATUS_DONE ||
        (path && (status = translate(&client, &subject, "list")) != STATUS_DONE))
        return status;
    return run(&client, request, subject, hoard);
}

int command_hoard(int argc, char **argv)
{
    AUTO(request) Request request = {.kind = REQUEST_HOARD};
    AUTO(json) json_object *pins = json_object_new_array();
    AUTO(json) json_object *files = json_object_new_array();
    Hoard hoard = {.pins = pins, .files = files};
    for (int option; (option = cli_next_option(argc, argv, &syntax)) != -1;) {
        PathList *list = option == 'p' ? &request.pins : option == 'u' ? &request.unpins : NULL;
        if (list)
            ARRAY_PUSH(list->paths, list->count, xstrdup(optarg));
        hoard.list |= option == 'l';
        hoard.dry_run |= option == 'n';
        hoard.as_json |= option == 'j';
    }
    if (hoard.dry_run && request.pins.count + request.unpins.count > 0)
        return cli_usage_error(argv[0], "--dry-run changes nothing, so it cannot pin or unpin. Use "
                                        "--list to change pins without copying.");
    request.plan_only = hoard.list || hoard.dry_run;

    const char *mount = cli_take_mount(argc, argv, &syntax), *path = argv[optind];
    if (path && !hoard.list)
        return cli_usage_error(
            argv[0], "'%s' is one argument too many. Did you mean --pin or --list?", path);
    return find_and_run(mount, path, &request, &hoard);
}
