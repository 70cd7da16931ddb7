/* The requests that can be made of a stick. Each static function here runs on a worker thread. */
#include "drowse/io.h"
#include "stick_job.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int64_t run_space(Job *job)
{
    struct statvfs space;
    if (fstatvfs(job->fd, &space) < 0)
        return last_error();
    put_raw(&job->data, &space, sizeof(space));
    return 0;
}

int stick_space(Stick *stick, struct statvfs *space)
{
    Job job = {.run = run_space, .fd = stick->outer_fd};
    int r = (int)stick_run(stick, &job);
    if (r == 0)
        memcpy(space, job.data.data, sizeof(*space));
    writer_cleanup(&job.data);
    return r;
}

static int64_t run_enter(Job *job)
{
    if (job->flags & O_CREAT) {
        int r = IO_CHANGE(job->fd, mkdirat(job->fd, job->name, 0700));
        if (r == 0)
            r = io_sync(job->fd);
        if (r < 0 && r != -EEXIST)
            return r;
    }
    int fd = openat(job->fd, job->name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return fd < 0 ? last_error() : fd;
}

int stick_enter(Stick *stick, const char *name, bool create)
{
    Job job = {.run = run_enter, .fd = stick->outer_fd, .name = xstrdup(name)};
    job.flags = create ? O_CREAT : 0;
    job.opens = job.may_refuse = true;
    int fd = (int)stick_run(stick, &job);
    if (fd < 0)
        return fd;
    stick_close_file(stick, stick->folder_fd);
    stick->folder_fd = fd;
    return 0;
}

static int64_t run_remove(Job *job)
{
    int r = IO_CHANGE(job->fd, unlinkat(job->fd, job->name, 0));
    if (r == -EISDIR)
        r = IO_CHANGE(job->fd, unlinkat(job->fd, job->name, AT_REMOVEDIR));
    return r == -ENOENT ? 0 : r;
}

int stick_remove(Stick *stick, const char *name)
{
    Job job = {.run = run_remove, .fd = stick->folder_fd, .name = xstrdup(name)};
    return (int)stick_run(stick, &job);
}

static int64_t run_create(Job *job)
{
    int64_t r = run_remove(job);
    int flags = O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC;
    return r < 0 ? r : IO_CHANGE(job->fd, openat(job->fd, job->name, flags, 0600));
}

/*
 * Whoever had the stick may have planted a link to someone else's file, a device or a FIFO. The
 * name is pinned with O_PATH and examined before it is really opened.
 */
static int64_t run_open(Job *job)
{
    AUTO(fd) int pinned = openat(job->fd, job->name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    struct stat st;
    if (pinned < 0 || fstat(pinned, &st) < 0)
        return last_error();
    if (!S_ISREG(st.st_mode) || st.st_nlink != 1)
        return -ENOENT;

    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", pinned);
    int fd = open(path, job->flags | O_CLOEXEC | O_NOATIME);
    if (fd < 0 && errno == EPERM)
        fd = open(path, job->flags | O_CLOEXEC);
    return fd < 0 ? last_error() : fd;
}

int stick_open_file(Stick *stick, const char *name, StickMode mode)
{
    Job job = {
        .run = mode == STICK_CREATE ? run_create : run_open,
        .fd = stick->folder_fd,
        .flags = mode == STICK_READ ? O_RDONLY : O_RDWR,
        .name = xstrdup(name),
        .opens = true,
        .may_refuse = mode != STICK_CREATE,
    };
    int fd = (int)stick_run(stick, &job);
    if (fd >= 0 || fd == -ENOENT)
        return fd;
    AUTO(memory) char *why = xasprintf("would not open %s (%s)", name, strerror(-fd));
    stick_fail(stick, why);
    return -ENODEV;
}

static int64_t run_close(Job *job)
{
    close(job->fd);
    return 0;
}

void stick_close_file(Stick *stick, int fd)
{
    if (fd < 0)
        return;
    if (stick->failed)
        stick_close_later(stick, fd);
    else
        stick_run(stick, &(Job){.run = run_close, .fd = fd});
}

StickName stick_name(char letter, uint32_t number, const char *ending)
{
    StickName name;
    snprintf(name.text, sizeof(name.text), "%c%07X.%.3s", letter, number & STICK_NUMBER_MASK,
             ending);
    return name;
}

/* Lists the numbered files with the letter `flags`, or without a `name` all files. */
static int64_t run_list(Job *job)
{
    int fd = openat(job->fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *folder = fd < 0 ? NULL : fdopendir(fd);
    if (!folder)
        return last_error();

    const struct dirent *entry;
    while (errno = 0, (entry = readdir(folder))) {
        StickFile file = {.number = (uint32_t)strtoul(entry->d_name + 1, NULL, 16)};
        /* FAT may be mounted to show short names in lower case. */
        if (job->name && strcasecmp(entry->d_name,
                                    stick_name((char)job->flags, file.number, job->name).text) != 0)
            continue;
        struct stat st;
        if (fstatat(fd, entry->d_name, &st, AT_SYMLINK_NOFOLLOW) < 0)
            break;
        file.size = S_ISREG(st.st_mode) ? (uint64_t)st.st_size : 0;
        put_raw(&job->data, &file, sizeof(file));
    }
    int r = -errno;
    closedir(folder);
    return r;
}

int64_t stick_used_bytes(Stick *stick)
{
    Job job = {.run = run_list, .fd = stick->folder_fd};
    int64_t bytes = stick_run(stick, &job);
    const StickFile *files = (const void *)job.data.data;
    for (size_t i = 0; i < job.data.size / sizeof(StickFile); i++)
        bytes += (int64_t)files[i].size;
    writer_cleanup(&job.data);
    return bytes;
}

static int by_number(const void *a, const void *b)
{
    return COMPARE(((const StickFile *)a)->number, ((const StickFile *)b)->number);
}

int stick_list(Stick *stick, char letter, const char *ending, StickFile **files, size_t *count)
{
    Job job = {.run = run_list, .fd = stick->folder_fd, .flags = letter, .name = xstrdup(ending)};
    int r = (int)stick_run(stick, &job);
    if (r < 0)
        return r;
    *files = (StickFile *)(void *)job.data.data;
    *count = job.data.size / sizeof(StickFile);
    array_sort(*files, *count, sizeof(StickFile), by_number);
    return 0;
}

static int64_t run_read(Job *job)
{
    return io_read(job->fd, job->data.data, job->size, job->offset);
}

static ssize_t read_by(Stick *stick, Job job, uint8_t **data)
{
    put_space(&job.data, job.size);
    ssize_t n = stick_run(stick, &job);
    if (n < 0)
        return n;
    stick->read_bytes += (size_t)n;
    *data = job.data.data;
    return n;
}

ssize_t stick_read(Stick *stick, int fd, uint64_t offset, size_t size, uint8_t **data)
{
    return read_by(stick, (Job){.run = run_read, .fd = fd, .offset = offset, .size = size}, data);
}

static int64_t run_read_file(Job *job)
{
    AUTO(fd) int fd = (int)run_open(job);
    job->may_refuse = fd == -ENOENT;
    return fd < 0 ? fd : io_read(fd, job->data.data, job->size, job->offset);
}

ssize_t stick_read_file(Stick *stick, const char *name, uint64_t offset, size_t size,
                        uint8_t **data)
{
    Job job = {run_read_file, stick->folder_fd, O_RDONLY,
               xstrdup(name), .offset = offset, .size = size};
    return read_by(stick, job, data);
}

static int64_t run_write(Job *job)
{
    int r = job->data.size ? io_write(job->fd, job->data.data, job->data.size, job->offset) : 0;
    return r == 0 && job->flags ? io_sync_data(job->fd) : r;
}

int stick_write(Stick *stick, int fd, uint64_t offset, Writer *data, bool sync)
{
    Job job = {.run = run_write, .fd = fd, .offset = offset, .data = *data, .flags = sync};
    stick->written_bytes += data->size;
    stick->syncs += sync;
    *data = (Writer){0};
    int r = (int)stick_run(stick, &job);
    writer_cleanup(&job.data);
    return r;
}

int stick_sync(Stick *stick, int fd)
{
    return stick_write(stick, fd, 0, &(Writer){0}, true);
}

static int64_t run_write_out(Job *job)
{
    unsigned flags =
        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    return sync_file_range(job->fd, (off_t)job->offset, (off_t)job->size, flags) < 0 ? last_error()
                                                                                     : 0;
}

int stick_write_out(Stick *stick, int fd, uint64_t offset, size_t size)
{
    return (int)stick_run(stick,
                          &(Job){.run = run_write_out, .fd = fd, .offset = offset, .size = size});
}

static int64_t run_sync_folder(Job *job)
{
    return io_sync(job->fd);
}

int stick_sync_folder(Stick *stick)
{
    stick->syncs++;
    return (int)stick_run(stick, &(Job){.run = run_sync_folder, .fd = stick->folder_fd});
}

static int64_t run_truncate(Job *job)
{
    return io_truncate(job->fd, job->offset);
}

int stick_truncate(Stick *stick, int fd, uint64_t size)
{
    return (int)stick_run(stick, &(Job){.run = run_truncate, .fd = fd, .offset = size});
}

static int64_t run_size(Job *job)
{
    struct stat st;
    return fstat(job->fd, &st) < 0 ? last_error() : st.st_size;
}

int64_t stick_file_size(Stick *stick, int fd)
{
    return stick_run(stick, &(Job){.run = run_size, .fd = fd});
}

static int64_t run_read_uncached(Job *job)
{
    posix_fadvise(job->fd, 0, 0, POSIX_FADV_DONTNEED);
    return run_read(job);
}

int stick_verify(Stick *stick, int fd, uint64_t offset, const void *expected, size_t size)
{
    Job job = {.run = run_read_uncached, .fd = fd, .offset = offset, .size = size};
    put_space(&job.data, size);
    int64_t n = stick_run(stick, &job);
    bool same = n == (int64_t)size && memcmp(job.data.data, expected, size) == 0;
    writer_cleanup(&job.data);
    if (!same)
        stick_fail(stick, "gave back other bytes than were written to it");
    return same ? 0 : -ENODEV;
}
