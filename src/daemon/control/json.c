#include "drowse/json.h"
#include "drowse/text.h"

#include <limits.h>
#include <math.h>
#include <sodium.h>
#include <string.h>

#define DEPTH_MAX 8

void json_cleanup(json_object **object)
{
    json_object_put(*object);
    *object = NULL;
}

static json_object *put(json_object *object, const char *key, json_object *value)
{
    json_object_object_add(object, key, value);
    return value;
}

void json_put_text(json_object *object, const char *key, const char *value)
{
    put(object, key, json_object_new_string(value ? value : ""));
}

void json_put_count(json_object *object, const char *key, uint64_t value)
{
    put(object, key, json_object_new_uint64(value));
}

void json_put_real(json_object *object, const char *key, double value)
{
    value = isfinite(value) ? value : 0; /* JSON has no word for the others */
    AUTO(memory) char *digits = xasprintf("%.3f", value);
    put(object, key, json_object_new_double_s(value, digits));
}

void json_put_flag(json_object *object, const char *key, bool value)
{
    put(object, key, json_object_new_boolean(value));
}

json_object *json_put_object(json_object *object, const char *key)
{
    return put(object, key, json_object_new_object());
}

json_object *json_put_array(json_object *object, const char *key)
{
    return put(object, key, json_object_new_array());
}

json_object *json_member(json_object *object, const char *path)
{
    AUTO(memory) char *keys = xstrdup(path);
    for (char *rest = keys; rest && object;)
        object = json_object_object_get(object, strsep(&rest, "."));
    return object;
}

const char *json_text(json_object *object, const char *path)
{
    json_object *member = json_member(object, path);
    return json_object_is_type(member, json_type_string) ? json_object_get_string(member) : "";
}

uint64_t json_count(json_object *object, const char *path)
{
    return json_object_get_uint64(json_member(object, path));
}

double json_real(json_object *object, const char *path)
{
    return json_object_get_double(json_member(object, path));
}

bool json_flag(json_object *object, const char *path)
{
    return json_object_get_boolean(json_member(object, path));
}

size_t json_length(json_object *array)
{
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

json_object *json_parse_object(const void *data, size_t size)
{
    if (size == 0 || size > INT_MAX)
        return NULL;
    json_tokener *tokener = json_tokener_new_ex(DEPTH_MAX);
    json_object *object = json_tokener_parse_ex(tokener, data, (int)size);
    if (json_tokener_get_parse_end(tokener) != size ||
        !json_object_is_type(object, json_type_object))
        json_cleanup(&object);
    json_tokener_free(tokener);
    return object;
}

static void put_escaped(json_object *object, const char *key, const char *raw)
{
    AUTO(memory) char *escaped = text_escape(raw);
    json_put_text(object, key, escaped);
    if (strcmp(escaped, raw) == 0)
        return;

    size_t length = strlen(raw);
    AUTO(memory) char *hex = xmalloc(2 * length + 1);
    AUTO(memory) char *hex_key = xasprintf("%s_hex", key);
    json_put_text(object, hex_key,
                  sodium_bin2hex(hex, 2 * length + 1, (const uint8_t *)raw, length));
}

static json_object *escaped_copy(json_object *value)
{
    if (json_object_is_type(value, json_type_array)) {
        json_object *copy = json_object_new_array();
        for (size_t i = 0; i < json_length(value); i++)
            json_object_array_add(copy, escaped_copy(json_object_array_get_idx(value, i)));
        return copy;
    }
    if (json_object_is_type(value, json_type_string)) {
        AUTO(memory) char *escaped = text_escape(json_object_get_string(value));
        return json_object_new_string(escaped);
    }
    if (!json_object_is_type(value, json_type_object))
        return json_object_get(value);

    json_object *copy = json_object_new_object();
    struct json_object_iterator end = json_object_iter_end(value);
    for (struct json_object_iterator at = json_object_iter_begin(value);
         !json_object_iter_equal(&at, &end); json_object_iter_next(&at)) {
        const char *key = json_object_iter_peek_name(&at);
        json_object *member = json_object_iter_peek_value(&at);
        if (json_object_is_type(member, json_type_string))
            put_escaped(copy, key, json_object_get_string(member));
        else
            put(copy, key, escaped_copy(member));
    }
    return copy;
}

void json_print(FILE *out, json_object *object)
{
    AUTO(json) json_object *copy = escaped_copy(object);
    int style = JSON_C_TO_STRING_SPACED | JSON_C_TO_STRING_NOSLASHESCAPE;
    fprintf(out, "%s\n", json_object_to_json_string_ext(copy, style));
}
