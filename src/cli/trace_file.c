#include "trace_file.h"

#include "drowse/text.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A trace on the disk is written in pieces this large, so that the disk can fall idle between. */
#define SPILL_BYTES (8 * MIB)
#define HELD_MAX_BYTES (512 * MIB)

static TracePlace place_on(const Client *client, const Drives *disk, dev_t source, dev_t device)
{
    if (device == client->mount->file_system)
        return TRACE_IN_MOUNT;
    return device == source || drives_carry(disk, device) ? TRACE_ON_DISK : TRACE_ELSEWHERE;
}

static void locate(TraceFile *trace, const Client *client, json_object *status, const char *path)
{
    dev_t source = device_number(json_text(status, "disk.device"));
    AUTO(drives) Drives disk = {0};
    drives_add(&disk, source);

    if (strcmp(path, "-") == 0) {
        trace->path = xstrdup("standard output");
        trace->file = stdout;
        trace->place = place_on(client, &disk, source, drives_file_system(STDOUT_FILENO));
        return;
    }

    AUTO(memory) char *resolved = NULL;
    mounts_follow(&client->mounts, path, &disk, &resolved);
    /* A file in the source is written through the mount, which needs no disk for it. */
    const char *below = path_below(resolved, json_text(status, "source"));
    char *in_mount = below ? path_join(json_text(status, "mountpoint"), below) : NULL;
    const Mount *holder = mounts_covering(&client->mounts, in_mount ? in_mount : resolved);
    trace->place = place_on(client, &disk, source, holder ? holder->file_system : 0);
    /* As given if possible: /dev/stdout and its like resolve to names that cannot be opened. */
    trace->path = in_mount ? in_mount : xstrdup(path);
}

static int open_file(TraceFile *trace)
{
    if (!trace->file)
        trace->file = cli_create_private(trace->path);
    return trace->file ? STATUS_DONE
                       : cli_fail("Cannot create %s: %m. Name another file.", trace->path);
}

static bool is_asleep(json_object *status)
{
    return strcmp(json_text(status, "disk.state"), "asleep") == 0;
}

int trace_file_open(TraceFile *trace, const Client *client, json_object *status, const char *path)
{
    locate(trace, client, status, path);
    bool may_open = trace->place != TRACE_ON_DISK || !is_asleep(status);
    if (may_open && open_file(trace) != STATUS_DONE)
        return STATUS_FAILED;

    struct stat file;
    if (trace->place == TRACE_IN_MOUNT && fstat(fileno(trace->file), &file) == 0)
        trace->id = file.st_ino;
    return STATUS_DONE;
}

int trace_file_flush(TraceFile *trace)
{
    if (open_file(trace) != STATUS_DONE || trace->has_failed)
        return STATUS_FAILED;
    if (trace->held.size > 0)
        fwrite(trace->held.data, 1, trace->held.size, trace->file);
    trace->held.size = 0;
    /* Left dirty, the pages would be written half a minute later, perhaps to a sleeping disk. */
    trace->has_failed = fflush(trace->file) != 0 || ferror(trace->file) ||
                        (trace->place != TRACE_ELSEWHERE && fsync(fileno(trace->file)) < 0);
    return trace->has_failed ? cli_fail("Cannot write %s: %m.", trace->path) : STATUS_DONE;
}

int trace_file_advance(TraceFile *trace, bool asleep)
{
    if (trace->place == TRACE_ELSEWHERE || (!asleep && trace->held.size >= SPILL_BYTES))
        return trace_file_flush(trace);
    if (trace->held.size >= HELD_MAX_BYTES)
        return cli_fail("%s of trace wait for the disk, so the recording ends here. Record to "
                        "another device next time.",
                        format_size(trace->held.size).text);
    return STATUS_DONE;
}

bool trace_file_would_wake(const TraceFile *trace, json_object *status)
{
    if (trace->place == TRACE_ELSEWHERE || !is_asleep(status))
        return false;
    if (trace->place == TRACE_ON_DISK)
        return true;
    /* Some policies flush before the writeback area is full, so count on only half of its room. */
    uint64_t room = MIN(json_count(status, "areas.writeback.room_bytes"),
                        json_count(status, "pending.limit_bytes"));
    uint64_t used = json_count(status, "areas.writeback.used_bytes");
    return trace->held.size > (room - MIN(room, used)) / 2;
}

void trace_file_cleanup(TraceFile *trace)
{
    if (trace->file && trace->file != stdout)
        fclose(trace->file);
    writer_cleanup(&trace->held);
    free(trace->path);
}
