#include "tracer.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define INSTANCE_PREFIX "/sys/kernel/tracing/instances/drowse-"
#define IO_EVENT "block_bio_queue"
#define COMMAND_EVENT "block_rq_issue"
#define CHANGE_EVENT "writeback_dirty_inode_start"

/* Each line begins with the thread's name, padded to this width, then a dash and its id. */
#define NAME_COLUMNS 16
/* Bounds the time that one collection takes while a program keeps the disk busy. */
#define MOST_READS 64

/* ---- The instance ---- */

/* The kernel refuses to remove an instance whose pipe is open, so only dead daemons lose theirs. */
static void remove_abandoned_instances(void)
{
    glob_t instances;
    size_t count =
        glob(INSTANCE_PREFIX "*", GLOB_NOSORT, NULL, &instances) ? 0 : instances.gl_pathc;
    for (size_t i = 0; i < count; i++)
        rmdir(instances.gl_pathv[i]);
    globfree(&instances);
}

static void enable_event(const Tracer *tracer, const char *group, const char *name,
                         const char *filter)
{
    AUTO(memory) char *folder = xasprintf("%s/events/%s/%s", tracer->folder, group, name);
    if (sysfs_write(folder, "filter", filter) == 0)
        (void)sysfs_write(folder, "enable", "1");
}

static void enable_events(const Tracer *tracer, const Drives *drives, dev_t file_system)
{
    AUTO(memory) char *devices = NULL, *names = NULL;
    for (size_t i = 0; i <= drives->count; i++) {
        dev_t device = i < drives->count ? drives->items[i].device : file_system;
        unsigned in_kernel = major(device) << 20 | minor(device);
        AUTO(memory) char *earlier_devices = devices, *earlier_names = names;
        const char *separator = i > 0 ? " || " : "";
        devices = xasprintf("%s%sdev == %u", i > 0 ? devices : "", separator, in_kernel);
        names = xasprintf("%s%sname == \"%u:%u\"", i > 0 ? names : "", separator, major(device),
                          minor(device));
    }
    enable_event(tracer, "block", IO_EVENT, devices);
    enable_event(tracer, "block", COMMAND_EVENT, devices);
    enable_event(tracer, "writeback", CHANGE_EVENT, names);
}

static bool make_instance(Tracer *tracer)
{
    remove_abandoned_instances();
    AUTO(memory) char *folder = xasprintf(INSTANCE_PREFIX "%d", getpid());
    AUTO(memory) char *pipe = xasprintf("%s/trace_pipe", folder);
    if (mkdir(folder, 0700) < 0)
        return false;
    tracer->pipe_fd = open(pipe, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (tracer->pipe_fd < 0) {
        rmdir(folder);
        return false;
    }
    (void)sysfs_write(folder, "buffer_size_kb", "8");
    (void)sysfs_write(folder, "options/overwrite", "0"); /* the first request is the one to keep */
    tracer->folder = xstrdup(folder);
    return true;
}

void tracer_start(Tracer *tracer, const Drives *drives, dev_t file_system)
{
    if (drives->count == 0 || (!tracer->folder && !make_instance(tracer)))
        return;
    if (!tracer->is_on)
        enable_events(tracer, drives, file_system);
    tracer->is_on = true;
    tracer_collect(tracer);
    tracer->first_use = tracer->last_command = (Culprit){0};
}

void tracer_stop(Tracer *tracer)
{
    if (tracer->is_on)
        (void)sysfs_write(tracer->folder, "events/enable", "0");
    tracer->is_on = false;
}

void tracer_cleanup(Tracer *tracer)
{
    if (tracer->folder) {
        fd_cleanup(&tracer->pipe_fd);
        rmdir(tracer->folder);
    }
    free(tracer->folder);
    *tracer = (Tracer){0};
}

/* ---- What it shows ---- */

static bool is_our_thread(pid_t pid)
{
    char name[16];
    snprintf(name, sizeof(name), "%d", pid);
    return sysfs_has("/proc/self/task", name);
}

/* As in "             cat-4711    [001] .....  52.410: block_bio_queue: 8,0 RA 264 + 8 [cat]". */
static void read_line(Tracer *tracer, const char *line)
{
    if (strlen(line) <= NAME_COLUMNS || line[NAME_COLUMNS] != '-')
        return;
    const char *rest = line + NAME_COLUMNS + 1;
    Culprit who = {.pid = (pid_t)strtol(rest, NULL, 10)};
    int padding = (int)strspn(line, " ");
    if (strncmp(line + padding, "<...>", 5) != 0) /* the kernel has forgotten the name */
        snprintf(who.program, sizeof(who.program), "%.*s", NAME_COLUMNS - padding, line + padding);

    bool is_use = strstr(rest, ": " IO_EVENT ": ") || strstr(rest, ": " CHANGE_EVENT ": ");
    if (is_use && tracer->first_use.pid == 0)
        tracer->first_use = who;
    else if (strstr(rest, ": " COMMAND_EVENT ": ") && !is_our_thread(who.pid))
        tracer->last_command = who;
}

void tracer_collect(Tracer *tracer)
{
    /* The kernel formats at most two pages at a time, so a larger read ends with a whole line. */
    size_t capacity = 4 * (size_t)getpagesize();
    AUTO(memory) char *text = xmalloc(capacity + 1);
    for (int i = 0; tracer->is_on && i < MOST_READS; i++) {
        ssize_t size = read(tracer->pipe_fd, text, capacity);
        if (size <= 0)
            break;
        text[size] = '\0';
        for (char *rest = text; rest;)
            read_line(tracer, strsep(&rest, "\n"));
    }
}

Culprit tracer_culprit(const Tracer *tracer)
{
    return tracer->first_use.pid != 0 ? tracer->first_use : tracer->last_command;
}
