#include "unit.h"

#include "drowse/control.h"
#include "drowse/map.h"

#include <string.h>

static int parse(const char *text, Request *request, Error *error)
{
    return request_parse(text, strlen(text), request, error);
}

START_TEST(every_byte_of_a_name_survives)
{
    char name[256];
    size_t length = 0;
    for (int byte = 1; byte < 256; byte++)
        if (byte != '/')
            name[length++] = (char)byte;
    name[length] = '\0';

    Request sent = {.kind = REQUEST_HOARD, .pins = {(char *[]){name, ""}, 2}, .size = UINT64_MAX};
    AUTO(json) json_object *message = request_to_json(&sent);
    const char *line = json_object_to_json_string(message);
    ck_assert_ptr_null(strchr(line, '\n'));

    AUTO(request) Request received = {0};
    ck_assert_int_eq(parse(line, &received, NULL), 0);
    ck_assert_int_eq(received.kind, REQUEST_HOARD);
    ck_assert_uint_eq(received.size, UINT64_MAX);
    ck_assert_uint_eq(received.pins.count, 2);
    ck_assert_str_eq(received.pins.paths[0], name);
    ck_assert_str_eq(received.pins.paths[1], "");
}
END_TEST

#define V "{\"version\":1,"
static const char *const malformed[] = {
    "",
    "null",
    "[]",
    V "\"command\":\"status\"",
    V "\"command\":\"status\"} more",
    V "\"command\":\"reboot\"}",
    V "\"command\":\"status\\u0000\"}",
    V "\"command\":7}",
    V "\"command\":\"adopt\"}",
    V "\"command\":\"adopt\",\"path\":\"relative\"}",
    V "\"command\":\"adopt\",\"path\":\"/a/../b\"}",
    V "\"command\":\"adopt\",\"path\":\"//a\"}",
    V "\"command\":\"adopt\",\"path\":\"/a\\u0000b\"}",
    V "\"command\":\"adopt\",\"path\":\"/a\",\"size\":-1}",
    V "\"command\":\"adopt\",\"path\":\"/a\",\"size\":\"1\"}",
    V "\"command\":\"hoard\",\"pins\":\"a\"}",
    V "\"command\":\"hoard\",\"pins\":[\"a\",null]}",
    V "\"command\":\"hoard\",\"pins\":[\"/a\"]}",
    V "\"command\":\"hoard\",\"unpins\":[\"..\"]}",
    V "\"command\":\"hoard\",\"pins\":[\"a/\"]}",
    V "\"command\":\"hoard\",\"plan_only\":1}",
    V "\"command\":\"coverage\"}",
    V "\"command\":\"run\",\"within_ms\":-1}",
    V "\"command\":\"status\",\"x\":[[[[[[[[[[[[[]]]]]]]]]]]]]}",
};

START_TEST(a_malformed_request_is_refused_and_changes_nothing)
{
    Request request = {.size = 42};
    Error error = {""};
    ck_assert_int_eq(parse(malformed[_i], &request, &error), -EBADMSG);
    ck_assert_str_ne(error.message, "");
    ck_assert_uint_eq(request.size, 42);
}
END_TEST

START_TEST(names_that_only_begin_with_dots_are_allowed)
{
    AUTO(request) Request request = {0};
    const char *text = V "\"command\":\"hoard\",\"pins\":[\".a/..b/...\"]}";
    ck_assert_int_eq(parse(text, &request, NULL), 0);
    ck_assert_str_eq(request.pins.paths[0], ".a/..b/...");
}
END_TEST

START_TEST(another_version_is_refused_with_a_remedy)
{
    Request request;
    Error error;
    ck_assert_int_eq(parse("{\"version\":2,\"command\":\"status\"}", &request, &error), -EPROTO);
    ck_assert_ptr_nonnull(strstr(error.message, "mount it again"));
}
END_TEST

START_TEST(a_mutated_request_is_refused_or_stays_below_the_root)
{
    static const char valid[] = V "\"command\":\"hoard\",\"pins\":[\"a./.b\",\"c\"],\"size\":12}";
    static const char alphabet[] = "\"\\/.,:[]{}0a\0\xff";
    int accepted = 0;
    for (uint64_t seed = 0; seed < 20000; seed++) {
        AUTO(memory) char *text = xmemdup(valid, sizeof(valid) - 1);
        for (uint64_t edit = 0; edit < 2; edit++) {
            uint64_t random = hash_mix(2 * seed + edit);
            text[random % (sizeof(valid) - 1)] = alphabet[(random >> 32) % sizeof(alphabet)];
        }
        AUTO(request) Request request = {0};
        if (request_parse(text, sizeof(valid) - 1, &request, NULL) < 0)
            continue;
        accepted++;
        for (size_t i = 0; i < request.pins.count; i++) {
            AUTO(memory) char *framed = xasprintf("/%s/", request.pins.paths[i]);
            ck_assert(!strstr(framed, "/../") && request.pins.paths[i][0] != '/');
        }
    }
    ck_assert_int_gt(accepted, 0);
}
END_TEST

START_TEST(an_event_survives_and_a_cut_one_is_noticed)
{
    Event got;
    Event sent = {
        .time_ms = 1,
        .kind = EVENT_FILE,
        .power = POWER_MAINS,
        .file = {.id = 2, .folder = 3, .place = UINT64_MAX, .size = 5},
        .name = "n\xff",
        .offset = 6,
        .length = 7,
    };
    AUTO(writer) Writer bytes = {0};
    event_encode(&bytes, &sent);

    Reader whole = {.data = bytes.data, .left = bytes.size};
    ck_assert(event_decode(&whole, &got));
    ck_assert_mem_eq(&got.file, &sent.file, sizeof(got.file));
    ck_assert_str_eq(got.name, sent.name);
    ck_assert(got.time_ms == 1 && got.offset == 6 && got.length == 7 && got.power == POWER_MAINS);
    ck_assert(!event_decode(&whole, &got) && !whole.failed);

    for (size_t size = 1; size < bytes.size; size++) {
        Reader cut = {.data = bytes.data, .left = size};
        ck_assert(!event_decode(&cut, &got) && cut.failed);
    }
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("request");
    tcase_add_test(tests, every_byte_of_a_name_survives);
    tcase_add_loop_test(tests, a_malformed_request_is_refused_and_changes_nothing, 0,
                        COUNT_OF(malformed));
    tcase_add_test(tests, names_that_only_begin_with_dots_are_allowed);
    tcase_add_test(tests, another_version_is_refused_with_a_remedy);
    tcase_add_test(tests, a_mutated_request_is_refused_or_stays_below_the_root);
    tcase_add_test(tests, an_event_survives_and_a_cut_one_is_noticed);
    tcase_set_timeout(tests, 60);
    Suite *suite = suite_create("request");
    suite_add_tcase(suite, tests);
    return suite;
}
