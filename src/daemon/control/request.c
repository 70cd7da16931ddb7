/* Requests to and from JSON. All that a client can make the daemon parse is here. */
#include "drowse/control.h"

#include <stdlib.h>
#include <string.h>

static const char *const kind_names[] = {
    [REQUEST_STATUS] = "status", [REQUEST_FLUSH] = "flush",       [REQUEST_SLEEP] = "sleep",
    [REQUEST_EJECT] = "eject",   [REQUEST_UNMOUNT] = "unmount",   [REQUEST_ADOPT] = "adopt",
    [REQUEST_HOARD] = "hoard",   [REQUEST_WAKEUPS] = "wakeups",   [REQUEST_RECORD] = "record",
    [REQUEST_RUN] = "run",       [REQUEST_COVERAGE] = "coverage", [REQUEST_RELOAD] = "reload",
};

void path_list_cleanup(PathList *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->paths[i]);
    free(list->paths);
    *list = (PathList){0};
}

void request_cleanup(Request *request)
{
    free(request->path);
    path_list_cleanup(&request->pins);
    path_list_cleanup(&request->unpins);
    *request = (Request){0};
}

static void put_paths(json_object *object, const char *key, const PathList *list)
{
    json_object *array = json_put_array(object, key);
    for (size_t i = 0; i < list->count; i++)
        json_object_array_add(array, json_object_new_string(list->paths[i]));
}

const char *request_name(const Request *request)
{
    return kind_names[request->kind];
}

json_object *request_to_json(const Request *request)
{
    json_object *object = json_object_new_object();
    json_put_count(object, "version", CONTROL_VERSION);
    json_put_text(object, "command", request_name(request));
    if (request->path)
        json_put_text(object, "path", request->path);
    json_put_count(object, "size", request->size);
    put_paths(object, "pins", &request->pins);
    put_paths(object, "unpins", &request->unpins);
    json_put_flag(object, "plan_only", request->plan_only);
    json_put_count(object, "within_ms", request->within_ms);
    return object;
}

/* NULL unless the value is text with no NUL in it. */
static const char *text_of(json_object *value)
{
    if (!json_object_is_type(value, json_type_string))
        return NULL;
    const char *text = json_object_get_string(value);
    return strlen(text) == (size_t)json_object_get_string_len(value) ? text : NULL;
}

/* Whether a relative path has only real names in it, so that it cannot lead upwards. */
static bool is_plain_path(const char *path)
{
    if (strlen(path) >= PATH_MAX)
        return false;
    if (!*path)
        return true;
    for (const char *name = path;; name++) {
        size_t length = strcspn(name, "/");
        if (length <= 2 && strspn(name, ".") == length)
            return false;
        name += length;
        if (!*name)
            return true;
    }
}

/* Each of these accepts a missing member, and refuses one of the wrong kind. */

static bool read_count(json_object *value, uint64_t *ret)
{
    *ret = json_object_get_uint64(value);
    return !value ||
           (json_object_is_type(value, json_type_int) && json_object_get_int64(value) >= 0);
}

static bool read_flag(json_object *value, bool *ret)
{
    *ret = json_object_get_boolean(value);
    return !value || json_object_is_type(value, json_type_boolean);
}

static bool read_absolute_path(json_object *value, char **ret)
{
    const char *path = text_of(value);
    if (!path || path[0] != '/' || !is_plain_path(path + 1))
        return !value;
    *ret = xstrdup(path);
    return true;
}

static bool read_paths(json_object *array, PathList *list)
{
    for (size_t i = 0; i < json_length(array); i++) {
        const char *path = text_of(json_object_array_get_idx(array, i));
        if (!path || !is_plain_path(path))
            return false;
        ARRAY_PUSH(list->paths, list->count, xstrdup(path));
    }
    return !array || json_object_is_type(array, json_type_array);
}

static bool read_kind(json_object *value, RequestKind *ret)
{
    const char *name = text_of(value);
    for (size_t i = 0; name && i < COUNT_OF(kind_names); i++)
        if (strcmp(name, kind_names[i]) == 0) {
            *ret = (RequestKind)i;
            return true;
        }
    return false;
}

static bool read_arguments(json_object *object, Request *request)
{
    return read_absolute_path(json_member(object, "path"), &request->path) &&
           read_count(json_member(object, "size"), &request->size) &&
           read_paths(json_member(object, "pins"), &request->pins) &&
           read_paths(json_member(object, "unpins"), &request->unpins) &&
           read_flag(json_member(object, "plan_only"), &request->plan_only) &&
           read_count(json_member(object, "within_ms"), &request->within_ms) &&
           (request->path || (request->kind != REQUEST_ADOPT && request->kind != REQUEST_COVERAGE));
}

int request_parse(const void *data, size_t size, Request *request, Error *error)
{
    if (size > MESSAGE_MAX_BYTES)
        return error_set(error, -EMSGSIZE, REQUEST_TOO_LONG);
    AUTO(json) json_object *object = json_parse_object(data, size);
    if (!object)
        return error_set(error, -EBADMSG, "The request is not a JSON object.");

    uint64_t version;
    if (!read_count(json_member(object, "version"), &version) || version != CONTROL_VERSION)
        return error_set(error, -EPROTO,
                         "This mount is served by another version of drowse (" DROWSE_VERSION
                         "). Unmount it with umount and mount it again.");

    Request parsed = {0};
    if (!read_kind(json_member(object, "command"), &parsed.kind))
        return error_set(error, -EBADMSG, "The request names no known command.");
    if (!read_arguments(object, &parsed)) {
        request_cleanup(&parsed);
        return error_set(error, -EBADMSG, "An argument of the request is missing or malformed.");
    }
    *request = parsed;
    return 0;
}
