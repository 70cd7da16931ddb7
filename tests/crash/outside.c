/* Pending edits that meet outside changes or damage: nothing is lost, overwritten or laid open. */
#include "history.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

#define FILE_PATH DISK "/edited"
#define ORIGINAL "the original text"
#define OURS "the EDITED!! text"
#define SLOW_FILES 20
#define SECRET "SECRET SECRET SECRET SECRET"

static void write_outside(const char *text, mode_t mode)
{
    wait_for_tick();
    AUTO(fd) int fd = open(FILE_PATH, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, mode);
    REQUIRE(fchmod(fd, mode) == 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text));
}

static void write_inside(Machine *machine, const char *text)
{
    machine_change(
        machine, "/edited",
        (Change){.kind = CHANGE_WRITE, .offset = 4, .data = text, .length = strlen(text)});
}

static void boot(Machine *machine)
{
    if (machine_boot(machine) < 0 || machine_attach(machine) < 0)
        fail("%s", machine->error.message);
}

/* Leaves the edit pending and synced. */
static void begin(Machine *machine, bool cached)
{
    script_set_stage(machine->script);
    write_outside(ORIGINAL, 0666);
    boot(machine);
    machine->begun = cached ? 0 : 1;
    while (machine->begun + 1 < machine->script->count)
        machine_step(machine);
    write_inside(machine, "EDITED!!");
}

/* How many files outside the state folder hold the text, and have one of the bits of `mode`. */
static size_t count_holders(const char *text, mode_t mode)
{
    AUTO(snapshot) Snapshot disk = snapshot_take(DISK, NULL);
    size_t count = 0;
    for (size_t i = 0; i < disk.count; i++) {
        const Item *item = &disk.items[i];
        count += item->data && item->inode.attr.mode & mode && !strstr(item->path, "/.drowse/") &&
                 memmem(item->data->data, item->data->size, text, strlen(text));
    }
    return count;
}

static void a_conflict_copy_does_not_publish_a_file_that_was_made_private(const Script *script)
{
    Machine machine = {.script = script};
    begin(&machine, false);
    write_outside(SECRET, 0600);
    REQUIRE(machine_shut_down(&machine) == 0);
    REQUIRE(count_holders(SECRET, S_IRUSR) == 1 && count_holders("EDITED!!", S_IRUSR) == 1);
    REQUIRE(count_holders("SECR", S_IRGRP | S_IROTH) == 0);
}

static void a_pending_xattr_does_not_reopen_a_folder_that_was_closed(const Script *script)
{
    Machine machine = {.script = script};
    begin(&machine, true);
    if (setxattr(STICK, "user.a", "", 0, 0) < 0) {
        puts("Not run: a pending xattr, since tmpfs has them only from Linux 6.6.");
        REQUIRE(!getenv("CI"));
    } else {
        machine_change(&machine, "", (Change){.kind = CHANGE_XATTR, .name = "user.a", .data = ""});
    }
    struct stat st;
    REQUIRE(chmod(DISK, 0700) == 0 && machine_shut_down(&machine) == 0);
    REQUIRE(stat(DISK, &st) == 0 && (st.st_mode & 0777) == 0700);
}

static History record_shutdown(Machine *machine)
{
    History history = {0};
    machine->activity = DOING_FLUSH;
    history_record(&history, machine, NULL);
    REQUIRE(machine_shut_down(machine) == 0);
    history_stop();
    return history;
}

static void an_export_has_the_whole_edited_file_if_the_stick_had_it(const Script *script)
{
    Machine machine = {.script = script};
    begin(&machine, true);
    AUTO(history) History history = record_shutdown(&machine);
    for (int deleted = 0; deleted < 2; deleted++) {
        history_cut(&history, &history.points[0], LOSE_NOTHING, &machine.random);
        if (deleted)
            REQUIRE(unlink(FILE_PATH) == 0);
        else
            write_outside(SECRET, 0600);
        boot(&machine);
        REQUIRE(machine_status(&machine).conflicts == 1);
        REQUIRE(machine_shut_down(&machine) == 0);
        REQUIRE(count_holders(OURS, S_IRUSR) == 1);
        REQUIRE(count_holders(SECRET, S_IRUSR) == !deleted);
        REQUIRE(count_holders("SECR", S_IRGRP | S_IROTH) == 0);
    }
}

static void an_interrupted_flush_does_not_overwrite_what_was_written_since(const Script *script)
{
    Machine machine = {.script = script};
    begin(&machine, true);
    AUTO(history) History history = record_shutdown(&machine);
    for (size_t i = 0; i < history.count; i++) {
        error_format(&situation, "an outside write after a cut at point %zu", i);
        history_cut(&history, &history.points[i], LOSE_NOTHING, &machine.random);
        write_outside(SECRET, 0600);
        boot(&machine);
        REQUIRE(machine_shut_down(&machine) == 0);
        AUTO(snapshot) Snapshot disk = snapshot_take(DISK, NULL);
        const Buffer *data = snapshot_by_path(&disk, "/edited")->data;
        REQUIRE(data->size == strlen(SECRET) && memcmp(data->data, SECRET, data->size) == 0);
        REQUIRE(count_holders("SECR", S_IRGRP | S_IROTH) == 0);
    }
}

/* The frame that says where the file is gets damaged, and the one that opens it up survives. */
static void a_file_whose_place_is_lost_is_exported_for_its_owner_alone(const Script *script)
{
    Machine machine = {.script = script};
    begin(&machine, true);
    Change opening = {.kind = CHANGE_ATTR, .flags = SET_MODE, .attr.mode = 0644};
    machine_change(&machine, "/edited", opening);
    write_inside(&machine, "AFTER THE GAP");
    AUTO(memory)
    char *journal = xasprintf(STICK "/%s/J0000001.LOG", tree_folder_name(machine.tree));
    AUTO(history) History history = record_shutdown(&machine);

    history_cut(&history, &history.points[0], LOSE_NOTHING, &machine.random);
    AUTO(fd) int fd = open(journal, O_WRONLY | O_CLOEXEC);
    REQUIRE(pwrite(fd, "damage", 6, 4096 + 50) == 6);
    boot(&machine);
    REQUIRE(machine_shut_down(&machine) == 0);
    REQUIRE(count_holders("AFTER THE GAP", S_IRUSR) == 1);
    REQUIRE(count_holders("AFTER THE GAP", S_IRGRP | S_IROTH) == 0);
}

static void the_late_steps_of_a_slow_flush_are_not_taken_for_an_outsiders(void)
{
    AUTO(script) Script script = script_make(SLOW_SEED, "s");
    Machine machine = {.script = &script};
    char paths[SLOW_FILES][32];
    script_set_stage(&script);
    for (int i = 0; i < SLOW_FILES; i++) {
        snprintf(paths[i], sizeof(paths[i]), DISK "/%d", i);
        REQUIRE(mknod(paths[i], S_IFREG | 0644, 0) == 0);
    }
    boot(&machine);
    machine_step(&machine);
    for (int i = 0; i < SLOW_FILES; i++)
        machine_change(&machine, paths[i] + strlen(DISK),
                       (Change){.kind = CHANGE_WRITE, .data = OURS, .length = strlen(OURS)});
    AUTO(history) History history = record_shutdown(&machine);
    for (size_t i = 0; i < history.count; i += 4) {
        error_format(&situation, "a cut at point %zu of a slow flush", i);
        history_cut(&history, &history.points[i], LOSE_NOTHING, &machine.random);
        boot(&machine);
        REQUIRE(machine_shut_down(&machine) == 0);
        REQUIRE(count_holders(OURS, S_IRUSR) == SLOW_FILES);
    }
}

void outside_try(uint64_t seed, UNUSED bool thorough)
{
    AUTO(script) Script script = script_make(seed, "hs");
    a_conflict_copy_does_not_publish_a_file_that_was_made_private(&script);
    a_pending_xattr_does_not_reopen_a_folder_that_was_closed(&script);
    an_export_has_the_whole_edited_file_if_the_stick_had_it(&script);
    an_interrupted_flush_does_not_overwrite_what_was_written_since(&script);
    a_file_whose_place_is_lost_is_exported_for_its_owner_alone(&script);
    the_late_steps_of_a_slow_flush_are_not_taken_for_an_outsiders();
}
