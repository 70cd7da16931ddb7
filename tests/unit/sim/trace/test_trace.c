#include "drowse/natural.h"
#include "drowse/trace.h"
#include "unit.h"

#include <stdlib.h>
#include <string.h>

#define EVENTS_MAX 16

static Event events[EVENTS_MAX];
static char names[EVENTS_MAX][64];
static uint64_t duration_ms;
static Error error;

/* Returns how many events there are, or the error. */
static int read_bytes(const void *text, size_t size)
{
    FILE *file = fmemopen((void *)text, size, "r");
    TraceReader *reader = trace_reader_new(file, "t");
    int count = 0;
    int r;
    for (Event event; (r = trace_read(reader, &event, &error)) > 0; count++) {
        events[count % EVENTS_MAX] = event;
        snprintf(names[count % EVENTS_MAX], sizeof(names[0]), "%s", event.name ? event.name : "");
    }
    duration_ms = trace_duration_ms(reader);
    trace_reader_free(reader);
    fclose(file);
    return r < 0 ? r : count;
}

static int read_text(const char *text)
{
    return read_bytes(text, strlen(text));
}

static int round_trip(const Event *written, size_t count, bool hash_names, Writer *text)
{
    TraceWriter *writer = trace_writer_new(1000, hash_names, text);
    for (size_t i = 0; i < count; i++)
        trace_write(writer, &written[i], text);
    trace_writer_finish(writer, 9000, text);
    return read_bytes(text->data, text->size);
}

START_TEST(every_kind_of_event_and_any_name_comes_back)
{
    const PolicyFile file = {UINT64_MAX, 2, UINT64_MAX - 1, 100 * GIB};
    const Event written[] = {
        {1000, EVENT_FILE, .file = file, .name = " a\n\"b\",%41\xff "},
        {1001, EVENT_STORED, .file = file, .offset = 5, .length = 6},
        {1002, EVENT_OPEN, .file = file},
        {1003, EVENT_READ, .file = file, .offset = 99 * GIB, .length = MIB},
        {1004, EVENT_WRITE, .file = file, .offset = 1, .length = 2},
        {1005, EVENT_SYNC, .file = file},
        {1006, EVENT_REMOVE, .file = file},
        {1007, .kind = EVENT_CHANGE},
        {1008, EVENT_POWER, .power = POWER_MAINS},
        {1009, .kind = EVENT_SLEEP},
    };
    AUTO(writer) Writer text = {0};
    ck_assert_int_eq(round_trip(written, COUNT_OF(written), false, &text), COUNT_OF(written));
    for (size_t i = 0; i < COUNT_OF(written); i++) {
        ck_assert_uint_eq(events[i].time_ms, i);
        ck_assert_int_eq(events[i].kind, written[i].kind);
        ck_assert_mem_eq(&events[i].file, &written[i].file, sizeof(PolicyFile));
        ck_assert_uint_eq(events[i].offset, written[i].offset);
        ck_assert_uint_eq(events[i].length, written[i].length);
        ck_assert_int_eq(events[i].power, written[i].power);
    }
    ck_assert_str_eq(names[0], written[0].name);
    ck_assert_uint_eq(duration_ms, 8000);
}
END_TEST

START_TEST(hashed_names_keep_order_kind_and_succession_and_nothing_else)
{
    const Event written[] = {
        {1000, EVENT_FILE, .file = {10, 1, 123456789, 1}, .name = "secret 10.mp3"},
        {1000, EVENT_FILE, .file = {2, 1, 2, 1}, .name = "secret 2.MP3"},
        {1000, EVENT_FILE, .file = {3, 1, 3, 1}, .name = "secret 3.jpg"},
        {1000, EVENT_FILE, .file = {11, 1, 11, 1}, .name = "secret 11.mp3"},
        {1001, EVENT_OPEN, .file = {10, 1, 123456789, 1}},
    };
    AUTO(writer) Writer text = {0};
    ck_assert_int_eq(round_trip(written, COUNT_OF(written), true, &text), 5);
    put_raw(&text, "", 1);
    ck_assert(!strstr((char *)text.data, "secret") && !strstr((char *)text.data, "mp3"));
    ck_assert(events[0].file.id == 2 && events[2].file.id == 10);
    ck_assert_int_lt(natural_compare(names[0], names[2]), 0);
    ck_assert_str_eq(name_extension(names[0]), name_extension(names[2]));
    ck_assert_str_ne(name_extension(names[0]), name_extension(names[1]));
    ck_assert_uint_ne(events[2].file.place, 123456789);
    ck_assert_uint_eq(events[2].file.place, events[4].file.place);
    ck_assert(!natural_is_next(names[0], names[2]) && natural_is_next(names[2], names[3]));
}
END_TEST

START_TEST(block_traces_are_read_however_they_were_saved)
{
    static const char *const texts[] = {
        "128166000000000000,web,3,Read,1024,4096,0\n128166000020000000,web,3,Write,512,8192,7\n",
        ("\xef\xbb\xbfTimestamp;Hostname;DiskNumber;Type;Offset;Size;ResponseTime\r\n"
         "128166000000000000; WEB ;3;\"read\";1024;4096;0\r\n;;;;;;\r\n"
         "128166000020000000;web;3;WRITE;512;8192;7"),
        "version,time,op,size,lbn\n1,500,28,4096,2\n1,502,2a,8192,1\n",
        "1,500.0,28,4096.0,2\n1,502.0,2a,8192.0,1\n",
        "# a note\r1\t500\t28\t4096\t2\r\r1\t502\t2A\t8192\t1\r",
        "sep=;\nSize;lbn;op;time;version\n4096;2;28;500;1\n8192;1;2a;502;1\n",
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        ck_assert_msg(read_text(texts[i]) == 2, "%s", error.message);
        ck_assert(events[0].kind == EVENT_READ && events[1].kind == EVENT_WRITE);
        ck_assert(events[0].offset == 1024 && events[0].length == 4096);
        ck_assert(events[1].offset == 512 && events[1].length == 8192);
        ck_assert(events[0].time_ms == 0 && events[1].time_ms == 2000);
        ck_assert_uint_eq(events[0].file.id, events[1].file.id);
    }
}
END_TEST

START_TEST(a_bad_line_is_named_by_its_number)
{
    static const char *const cases[][2] = {
        {"hello\n", "t:1: this does not start a trace"},
        {"drowse-trace 2\n", "t:1: this trace is of version 2"},
        {"drowse-trace 1\n\n5 read 1 2 3\n", "t:3: read has 8 fields, but this line has 5."},
        {"drowse-trace 1\r\n5 sleep\r\n6 dance\r\n", "t:3: field 2 is \"dance\""},
        {"drowse-trace 1\n5 file 1 1 1 1 a%4\n", "t:2: a % in a name"},
        {"drowse-trace 1\n5 read 1 1 1 1 0 99999999999\n", "t:2: field 8"},
        {"1,500,28,4096,2\n1,400,28,4096,2\n", "t:2: time goes back by 1 min 40 s"},
        {"1,0,28,4096,2\n1,999999999999,28,4096,2\n", "t:2: this is over ten years"},
        {"1,5,28,1,2\n#REF!,#REF!,28,1,2\n", "t:2: field 2"},
        {"1,500,35,4096,2\n", "t:1: field 3 is \"35\""},
        {"n/a,web,3,Read,1024,4096,0\n", "t:1: field 1 is \"n/a\""},
        {"1,5.05,28,4096,2\n", "t:1: field 2"},
        {"1,5,28,4.000,2\n", "t:1: field 4"},
        {"1.28166E+17,web,3,Read,1024,4096,0\n", "t:1: field 1 is \"1.28166E+17\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        ck_assert_int_eq(read_text(cases[i][0]), -EINVAL);
        ck_assert_msg(strstr(error.message, cases[i][1]), "%s", error.message);
    }
    ck_assert_int_eq(read_bytes("\x1f\x8b\x08\0abc", 7), -EINVAL);
    ck_assert_ptr_nonnull(strstr(error.message, "compressed"));
}
END_TEST

START_TEST(lines_are_counted_across_refills_of_the_buffer)
{
    AUTO(writer) Writer text = {0};
    for (int i = 0; i < 100000; i++)
        put_raw(&text, "1,500,28,4096,2\r\n", 17);
    ck_assert_int_eq(read_bytes(text.data, text.size), 100000);

    AUTO(writer) Writer big_endian = {0};
    put_raw(&big_endian, "\xfe\xff", 2);
    for (size_t i = 0; i < text.size; i++)
        put_raw(&big_endian, (uint8_t[]){0, text.data[i]}, 2);
    ck_assert_int_eq(read_bytes(big_endian.data, big_endian.size), 100000);
    memset(put_space(&text, 300000), '1', 300000);
    ck_assert_int_eq(read_bytes(text.data, text.size), -EINVAL);
    ck_assert_ptr_nonnull(strstr(error.message, "t:100001: the line is longer"));
}
END_TEST

Suite *test_suite(void)
{
    Suite *suite = suite_create("trace");
    TCase *all = tcase_create("all");
    tcase_add_test(all, every_kind_of_event_and_any_name_comes_back);
    tcase_add_test(all, hashed_names_keep_order_kind_and_succession_and_nothing_else);
    tcase_add_test(all, block_traces_are_read_however_they_were_saved);
    tcase_add_test(all, a_bad_line_is_named_by_its_number);
    tcase_add_test(all, lines_are_counted_across_refills_of_the_buffer);
    suite_add_tcase(suite, all);
    return suite;
}
