#include "fixture.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <unistd.h>

Tree *tree;
static char folder[32];

/* Source and stick are on one device here, and only the test reports outside changes. */
bool __wrap_spindle_shared(int fd, int other_fd);
__typeof__(disk_watch) __wrap_disk_watch;

bool __wrap_spindle_shared(UNUSED int fd, UNUSED int other_fd)
{
    return false;
}

void __wrap_disk_watch(UNUSED Disk *disk, UNUSED OutsideListener *listener, UNUSED void *context)
{
}

void write_outside(const char *path, const char *text)
{
    AUTO(memory) char *full = xasprintf("source/%s", path);
    AUTO(fd) int fd = open(full, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    ck_assert_int_eq(write(fd, text, strlen(text)), (ssize_t)strlen(text));
}

bool source_has(const char *path)
{
    AUTO(memory) char *full = xasprintf("source/%s", path);
    return access(full, F_OK) == 0;
}

static void set_up(void)
{
    snprintf(folder, sizeof(folder), "/tmp/drowse-unit-XXXXXX");
    ck_assert(mkdtemp(folder) && chdir(folder) == 0);
    ck_assert(!mkdir("source", 0755) && !mkdir("source/d", 0755) && !mkdir("stick", 0755));
    AUTO(memory) char *text = memset(xcalloc(1, FILE_BYTES + 1), 'f', FILE_BYTES);
    write_outside("f", text);
    write_outside("d/g", "g");
    ck_assert_int_eq(link("source/f", "source/d/link"), 0);

    Settings settings;
    settings_default(&settings);
    ck_assert_int_eq(settings_assign(&settings, "disk.control=none", NULL), 0);
    ck_assert_int_eq(settings_assign(&settings, "flash.size=64M", NULL), 0);
    ck_assert_int_eq(settings_assign(&settings, "flash.timeout=5min", NULL), 0);
    ck_assert_int_eq(settings_finish(&settings, NULL), 0);
    log_set_level(LEVEL_ERROR);
    ck_assert_int_eq(tree_open("source", &settings, POWER_BATTERY, &tree, NULL), 0);
    tree->check = tree_broken_invariant;
}

static int remove_one(const char *path, UNUSED const struct stat *st, UNUSED int kind,
                      UNUSED struct FTW *at)
{
    return remove(path);
}

static void tear_down(void)
{
    ck_assert_int_eq(tree_close(tree, NULL), 0);
    nftw(folder, remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

Suite *tree_suite(const char *name, const TTest *const *tests)
{
    TCase *cases = tcase_create(name);
    tcase_add_checked_fixture(cases, set_up, tear_down);
    tcase_set_timeout(cases, 120);
    for (; *tests; tests++)
        tcase_add_test(cases, *tests);
    Suite *suite = suite_create(name);
    suite_add_tcase(suite, cases);
    return suite;
}

Node *look_up(Node *in, const char *name)
{
    Found found = {0};
    tree_lookup(tree, &(Caller){0}, in, name, &found);
    return found.node;
}

ssize_t change(Change change)
{
    return tree_change(tree, &(Caller){0}, &change, NULL);
}

Node *make(Node *in, const char *name, uint32_t type)
{
    Change create = {CHANGE_CREATE, .folder = in, .name = name,
                     .attr = {.mode = type | 0700, .uid = geteuid(), .gid = getegid()}};
    Found found;
    ck_assert_int_eq(tree_change(tree, &(Caller){0}, &create, &found), 0);
    return found.node;
}

void write_at(Node *node, uint64_t offset, const char *text)
{
    size_t length = strlen(text);
    ck_assert_int_eq(
        change((Change){CHANGE_WRITE, node, .data = text, .offset = offset, .length = length}),
        (ssize_t)length);
}

int byte_at(Node *node, uint64_t offset)
{
    AUTO(extents) Extents pieces = {0};
    ssize_t n = tree_read_pieces(tree, &(Caller){0}, node, offset, 1, &pieces, NULL);
    uint8_t byte = 0;
    extents_paint(&pieces, offset, &byte);
    return n == 1 ? byte : n < 0 ? (int)n : -ENXIO;
}

void work(void)
{
    TURN_FOR_SCOPE(tree);
    while (work_step(tree))
        ;
}

int attach(void)
{
    return tree_attach(tree, &(AttachRequest){.folder = "stick", .adopt = true}, NULL);
}

void fall_asleep(void)
{
    AUTO(hoard_plan) HoardPlan plan = {0};
    ck_assert_int_eq(attach(), 0);
    ck_assert_int_eq(tree_pin(tree, "", true, NULL), 0);
    ck_assert_int_eq(tree_hoard(tree, &(HoardRequest){0}, &plan, NULL), 0);
    ck_assert_int_eq(tree_sleep(tree, NULL), 0);
}

TreeStatus status(void)
{
    TreeStatus now;
    tree_status(tree, &now);
    return now;
}
