#include "launch.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

int launch_write(int fd, const DaemonOptions *options, const LogTarget *log)
{
    AUTO(writer) Writer out = {0};
    put_number(&out, HANDOVER_VERSION);
    put_string(&out, options->placement.source);
    put_string(&out, options->placement.mountpoint);
    put_string(&out, options->placement.stick_folder);
    put_number(&out, options->foreground);
    put_string(&out, options->config);
    put_blob(&out, options->overrides.data, options->overrides.size);
    put_blob(&out, options->assignments.data, options->assignments.size);

    put_string(&out, log->location);
    put_number(&out, log->style);
    put_number(&out, log->urgent);
    put_number(&out, log->is_stderr);
    put_number(&out, log->is_on_disk);
    put_number(&out, log->is_default_file);
    /* What a longer record leaves behind it is never read. */
    ssize_t n = pwrite(fd, out.data, out.size, 0);
    return n < 0 ? last_error() : (size_t)n == out.size ? 0 : -ENOSPC;
}

static char *get_optional(Reader *in)
{
    const char *text = get_string(in);
    return text[0] ? xstrdup(text) : NULL;
}

static void get_list(Reader *in, Writer *list)
{
    size_t size;
    const uint8_t *data = get_blob(in, &size);
    put_raw(list, data, size);
}

static int apply_settings(DaemonOptions *options, Error *error)
{
    settings_default(&options->settings);
    int r = 0;
    for (Reader each = {options->assignments.data, options->assignments.size, false};
         r == 0 && each.left > 0 && !each.failed;)
        r = settings_assign(&options->settings, get_string(&each), error);
    return r < 0 ? r : settings_finish(&options->settings, error);
}

int launch_read(int fd, DaemonOptions *options, LogTarget *log, Error *error)
{
    struct stat st = {0};
    fstat(fd, &st);
    AUTO(memory) uint8_t *data = xmalloc((size_t)st.st_size + 1);
    ssize_t size = pread(fd, data, (size_t)st.st_size, 0);
    Reader in = {data, (size_t)MAX(size, 0), false};
    if (get_number(&in) > HANDOVER_VERSION)
        return error_set(error, -EPROTO,
                         "The mount is served by a newer drowse, which this one cannot take over "
                         "from. Unmount it, and mount it again.");

    options->placement.source = xstrdup(get_string(&in));
    options->placement.mountpoint = xstrdup(get_string(&in));
    options->placement.stick_folder = get_optional(&in);
    options->foreground = get_number(&in);
    options->config = get_optional(&in);
    get_list(&in, &options->overrides);
    get_list(&in, &options->assignments);

    *log = (LogTarget){.fd = -1, .location = xstrdup(get_string(&in))};
    log->style = (LogStyle)get_number(&in);
    log->urgent = (LogLevel)get_number(&in);
    log->is_stderr = get_number(&in);
    log->is_on_disk = get_number(&in);
    log->is_default_file = get_number(&in);
    if (in.failed || log->style > STYLE_JOURNAL)
        return error_set(error, -EBADMSG, "The record of how the mount was started is damaged.");
    return apply_settings(options, error);
}

void daemon_options_cleanup(DaemonOptions *options)
{
    placement_cleanup(&options->placement);
    free(options->config);
    writer_cleanup(&options->overrides);
    writer_cleanup(&options->assignments);
}
