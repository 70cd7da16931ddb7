#include "target.h"

#include "drowse/spindle.h"

#include <ctype.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#define DEFAULT_FILE_MAX_BYTES MIB
#define NAME_MAX_BYTES 200
#define FILE_FLAGS (O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOCTTY)

static const char journal_location[] = "journalctl -t drowse";

static bool shares_disk(int fd, const char *source)
{
    AUTO(fd) int source_fd = open(source, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd >= 0 && source_fd >= 0 && spindle_shared(fd, source_fd);
}

static bool journal_shares_disk(const char *source)
{
    /* Without a persistent journal, a syslog daemon may still copy its lines to /var/log. */
    AUTO(fd) int fd = open("/var/log/journal", O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        fd = open("/var/log", O_RDONLY | O_CLOEXEC);
    return shares_disk(fd, source);
}

static void judge_urgency(LogTarget *target, const char *source)
{
    struct stat status = {0};
    fstat(target->fd, &status);
    bool is_journal = target->style == STYLE_JOURNAL;
    bool is_pipe = S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
    target->is_on_disk = S_ISREG(status.st_mode) && shares_disk(target->fd, source);

    if (target->is_on_disk || (is_journal && journal_shares_disk(source)))
        target->urgent = LEVEL_ERROR;
    else if (is_pipe && !is_journal) /* its reader may write to the disk */
        target->urgent = LEVEL_WARNING;
    else
        target->urgent = LEVEL_DEBUG;
}

static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    if (!stream || fstat(STDERR_FILENO, &status) < 0)
        return false;
    AUTO(memory)
    char *ours = xasprintf("%ju:%ju", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static void open_stderr(LogTarget *target)
{
    bool is_journal = stderr_is_journal();
    target->fd = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    target->is_stderr = true;
    target->style = is_journal ? STYLE_JOURNAL : STYLE_PLAIN;
    target->location = xstrdup(is_journal ? journal_location : "standard error");
}

static bool open_journal(LogTarget *target)
{
    int fd = sd_journal_stream_fd("drowse", LOG_INFO, true);
    if (fd < 0)
        return false;
    target->fd = fd;
    target->style = STYLE_JOURNAL;
    target->location = xstrdup(journal_location);
    return true;
}

/* "/home/ann" becomes "home-ann.log". */
static char *default_name(const char *mountpoint)
{
    size_t length = strlen(mountpoint + 1);
    char *name = xasprintf("%s.log", mountpoint + 1 + length - MIN(length, NAME_MAX_BYTES));
    for (size_t i = 0; i < MIN(length, NAME_MAX_BYTES); i++)
        if (!isalnum((unsigned char)name[i]))
            name[i] = '-';
    return name;
}

static bool open_default_in(LogTarget *target, const char *folder, mode_t mode, const char *name)
{
    /* Anyone could have made this folder in /dev/shm, so use it only if it is ours alone. */
    mkdir(folder, mode);
    struct stat status;
    AUTO(fd) int folder_fd = open(folder, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (folder_fd < 0 || fstat(folder_fd, &status) < 0 || status.st_uid != geteuid() ||
        (status.st_mode & (S_IWGRP | S_IWOTH)))
        return false;

    target->fd = openat(folder_fd, name, FILE_FLAGS | O_NOFOLLOW, 0600);
    if (target->fd < 0)
        return false;
    target->location = xasprintf("%s/%s", folder, name);
    target->is_default_file = true;
    target->is_disposable = lseek(target->fd, 0, SEEK_END) == 0;
    return true;
}

static bool open_default_file(LogTarget *target, const char *mountpoint)
{
    AUTO(memory) char *name = default_name(mountpoint);
    if (geteuid() == 0 && open_default_in(target, "/run/drowse", 0755, name))
        return true;

    const char *runtime = getenv("XDG_RUNTIME_DIR");
    if (runtime && runtime[0] == '/') {
        AUTO(memory) char *folder = xasprintf("%s/drowse", runtime);
        if (open_default_in(target, folder, 0700, name))
            return true;
    }
    AUTO(memory) char *folder = xasprintf("/dev/shm/drowse-%u", geteuid());
    return open_default_in(target, folder, 0700, name);
}

static int open_named_file(LogTarget *target, const char *path, Error *error)
{
    target->fd = open(path, FILE_FLAGS, 0600);
    if (target->fd < 0)
        return error_set(error, last_error(), "Cannot open the log %s: %m. Name another file.",
                         path);
    target->location = realpath(path, NULL);
    if (!target->location)
        target->location = xstrdup(path);
    return 0;
}

int log_target_open(const DaemonOptions *options, LogTarget *target, Error *error)
{
    *target = (LogTarget){.fd = -1, .style = STYLE_DATED};
    int r = 0;
    if (options->log_file)
        r = open_named_file(target, options->log_file, error);
    else if (options->foreground)
        open_stderr(target);
    else if (!open_journal(target) && !open_default_file(target, options->placement.mountpoint))
        r = error_set(error, -EACCES,
                      "There is no system journal, and no folder in RAM for a log. Name a file "
                      "with --log.");
    if (r == 0)
        judge_urgency(target, options->placement.source);
    return r;
}

void log_target_write(const LogTarget *target, const uint8_t *data, size_t size)
{
    if (target->is_default_file && lseek(target->fd, 0, SEEK_END) > (off_t)DEFAULT_FILE_MAX_BYTES &&
        ftruncate(target->fd, 0) < 0)
        return;

    for (size_t done = 0; done < size;) {
        ssize_t n = write(target->fd, data + done, size - done);
        if (n <= 0)
            break;
        done += (size_t)n;
    }
    /* Left dirty, the page would be written half a minute later, perhaps to a sleeping disk. */
    if (target->is_on_disk)
        fsync(target->fd);
}

void log_target_close(LogTarget *target)
{
    if (target->is_disposable)
        unlink(target->location);
    fd_cleanup(&target->fd);
    free(target->location);
    target->location = NULL;
}
