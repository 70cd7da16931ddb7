/* Serves `drowse hoard`: pins, the hoard's plan, and what can be read without the disk. */
#include "state.h"

#include <string.h>

/*
 * The files of a folder are gathered in memory under the tree's lock, so their number is bounded.
 */
#define COVERED_FILES_MAX 10000

/* Returns {"KIND": {}}, with the inner object in `body`. */
static json_object *new_item(const char *kind, json_object **body)
{
    json_object *item = json_object_new_object();
    *body = json_put_object(item, kind);
    return item;
}

typedef struct Hoarding {
    Daemon *daemon;
    Call *call;
    bool was_stopped;
} Hoarding;

/* Sending fails once `drowse hoard` has exited, as after Ctrl-C, and that stops the hoard. */
static bool send_progress(void *context, uint64_t done_bytes, uint64_t total_bytes)
{
    Hoarding *hoarding = context;
    json_object *progress, *item = new_item("progress", &progress);
    json_put_count(progress, "done_bytes", done_bytes);
    json_put_count(progress, "total_bytes", total_bytes);
    if (call_send_item(hoarding->call, item) < 0 || hoarding->daemon->is_stopping)
        hoarding->was_stopped = true;
    return !hoarding->was_stopped;
}

static int set_pins(Tree *tree, const PathList *list, bool pinned, Error *error)
{
    int r = 0;
    for (size_t i = 0; r >= 0 && i < list->count; i++)
        r = tree_pin(tree, list->paths[i], pinned, error);
    return r;
}

static int send_pins(Tree *tree, Call *call)
{
    AUTO(writer) Writer paths = {0};
    tree_pins(tree, &paths);
    int r = 0;
    for (size_t at = 0; r == 0 && at < paths.size;) {
        const char *path = (const char *)paths.data + at;
        json_object *pin, *item = new_item("pin", &pin);
        json_put_text(pin, "path", path);
        r = call_send_item(call, item);
        at += strlen(path) + 1;
    }
    return r;
}

static json_object *describe_choice(const HoardChoice *choice, uint64_t cached_bytes)
{
    json_object *file, *item = new_item("file", &file);
    json_put_text(file, "path", choice->path);
    json_put_count(file, "size_bytes", choice->file.size);
    json_put_count(file, "cached_bytes", cached_bytes);
    json_put_flag(file, "pinned", choice->pinned);
    json_put_text(file, "reason", choice->reason);
    return item;
}

static int send_plan(Tree *tree, const HoardPlan *plan, Call *call)
{
    uint64_t cached_bytes = 0;
    int r = send_pins(tree, call);
    for (size_t i = 0; r == 0 && i < plan->count; i++) {
        const HoardChoice *choice = &plan->choices[i];
        uint64_t cached = MIN(tree_cached_bytes(tree, choice->file.id), choice->file.size);
        cached_bytes += cached;
        if (call->request.plan_only)
            r = call_send_item(call, describe_choice(choice, cached));
    }
    json_put_count(call->result, "count", plan->count);
    json_put_count(call->result, "bytes", plan->bytes);
    json_put_count(call->result, "cached_bytes", cached_bytes);
    json_put_count(call->result, "pinned_bytes", plan->pinned_bytes);
    json_put_count(call->result, "room_bytes", plan->room);
    json_put_count(call->result, "filler_bytes", plan->filler_bytes);
    json_put_count(call->result, "planned_whole_files", plan->whole_files);
    return r;
}

int serve_hoard(Daemon *daemon, Call *call)
{
    int r = set_pins(daemon->tree, &call->request.unpins, false, &call->error);
    if (r < 0 || (r = set_pins(daemon->tree, &call->request.pins, true, &call->error)) < 0)
        return r;

    Hoarding hoarding = {daemon, call, false};
    HoardRequest request = {call->request.plan_only, send_progress, &hoarding};
    AUTO(hoard_plan) HoardPlan plan = {0};
    r = tree_hoard(daemon->tree, &request, &plan, &call->error);
    if (hoarding.was_stopped)
        return error_set(&call->error, -ECANCELED, "The hoard was stopped before it was complete.");

    /* The pins are listed even after a failure: the remedy may be to remove one. */
    int sent = send_plan(daemon->tree, &plan, call);
    if (r < 0 || sent < 0)
        return r < 0 ? r : sent;

    Coverage coverage = {0};
    r = tree_coverage(daemon->tree, "", NULL, NULL, &coverage, &call->error);
    describe_coverage(&coverage, json_put_object(call->result, "coverage"));
    return r;
}

static void gather_file(void *files, const CoveredFile *covered)
{
    if (json_length(files) == COVERED_FILES_MAX)
        return;
    json_object *file = json_object_new_object();
    json_put_text(file, "path", covered->path);
    json_put_count(file, "size_bytes", covered->size);
    json_put_count(file, "cached_bytes", covered->readable_bytes);
    json_put_text(file, "reason", covered->reason);
    json_object_array_add(files, file);
}

int serve_coverage(Daemon *daemon, Call *call)
{
    const char *path = call->request.path + 1;
    AUTO(json) json_object *files = json_object_new_array();
    Coverage coverage = {0};
    int r = tree_coverage(daemon->tree, path, gather_file, files, &coverage, &call->error);
    describe_coverage(&coverage, call->result);
    json_put_text(call->result, "path", path);
    for (size_t i = 0; r == 0 && i < json_length(files); i++)
        r = call_send_item(call, json_object_get(json_object_array_get_idx(files, i)));
    return r;
}
