#include "unit.h"

#include "drowse/json.h"

#include <math.h>
#include <string.h>

static char *printed(json_object *object)
{
    char *text = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&text, &size);
    json_print(out, object);
    fclose(out);
    return text;
}

START_TEST(printing_escapes_names_at_any_depth_and_keeps_their_bytes)
{
    AUTO(json) json_object *object = json_object_new_object();
    json_object *file = json_object_new_object();
    json_object_array_add(json_put_array(object, "files"), file);
    json_put_text(file, "path", "a\xff\033");
    json_put_text(file, "plain", "é/\"");

    AUTO(memory) char *text = printed(object);
    ck_assert_str_eq(text, "{ \"files\": [ { \"path\": \"a\\\\xff\\\\x1b\", \"path_hex\": "
                           "\"61ff1b\", \"plain\": \"é/\\\"\" } ] }\n");
}
END_TEST

START_TEST(numbers_stay_valid_json)
{
    AUTO(json) json_object *object = json_object_new_object();
    json_put_real(object, "nan", NAN);
    json_put_real(object, "loss", -1.5);
    json_put_count(object, "most", UINT64_MAX);
    AUTO(memory) char *text = printed(object);
    ck_assert_str_eq(text,
                     "{ \"nan\": 0.000, \"loss\": -1.500, \"most\": 18446744073709551615 }\n");
}
END_TEST

START_TEST(missing_members_read_as_empty)
{
    const char *text = "{\"disk\":{\"state\":\"asleep\",\"wakeups\":3}}";
    AUTO(json) json_object *object = json_parse_object(text, strlen(text));
    ck_assert_str_eq(json_text(object, "disk.state"), "asleep");
    ck_assert_uint_eq(json_count(object, "disk.wakeups"), 3);
    ck_assert_str_eq(json_text(object, "disk.wakeups"), "");
    ck_assert_str_eq(json_text(object, "disk.state.deeper"), "");
    ck_assert_uint_eq(json_count(object, "flash.size"), 0);
    ck_assert_uint_eq(json_length(object), 0);
    ck_assert_ptr_null(json_member(NULL, "disk"));
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("json");
    tcase_add_test(tests, printing_escapes_names_at_any_depth_and_keeps_their_bytes);
    tcase_add_test(tests, numbers_stay_valid_json);
    tcase_add_test(tests, missing_members_read_as_empty);
    Suite *suite = suite_create("json");
    suite_add_tcase(suite, tests);
    return suite;
}
