#include "drowse/io.h"

#include <unistd.h>

static const IoObserver *current;

void io_observe(const IoObserver *observer)
{
    current = observer;
}

static int before(const IoStep *step)
{
    return current ? current->before(step) : 0;
}

static int after(const IoStep *step, int call_result)
{
    int r = call_result < 0 ? last_error() : 0;
    if (current)
        current->after(step);
    return r;
}

static int write_counted(int fd, const void *data, size_t size, uint64_t offset, size_t *done)
{
    IoStep step = {IO_WRITE, fd, data, size, offset};
    int r = before(&step);
    if (r < 0)
        return r;

    while (*done < size) {
        ssize_t n = pwrite(fd, (const char *)data + *done, size - *done, (off_t)(offset + *done));
        if (n < 0 && errno != EINTR)
            return after(&step, -1);
        *done += n < 0 ? 0 : (size_t)n;
    }
    return after(&step, 0);
}

int io_write(int fd, const void *data, size_t size, uint64_t offset)
{
    size_t done = 0;
    return write_counted(fd, data, size, offset, &done);
}

ssize_t io_write_some(int fd, const void *data, size_t size, uint64_t offset)
{
    size_t done = 0;
    int r = write_counted(fd, data, size, offset, &done);
    return done > 0 ? (ssize_t)done : r;
}

int io_truncate(int fd, uint64_t size)
{
    IoStep step = {.kind = IO_TRUNCATE, .fd = fd, .offset = size};
    int r = before(&step);
    return r < 0 ? r : after(&step, ftruncate(fd, (off_t)size));
}

static int sync_with(IoKind kind, int fd, int (*call)(int))
{
    IoStep step = {.kind = kind, .fd = fd};
    int r = before(&step);
    return r < 0 ? r : after(&step, call(fd));
}

int io_sync(int fd)
{
    return sync_with(IO_SYNC, fd, fsync);
}

int io_sync_data(int fd)
{
    return sync_with(IO_SYNC_DATA, fd, fdatasync);
}

int io_sync_all(int fd)
{
    return sync_with(IO_SYNC_ALL, fd, syncfs);
}

int io_before_metadata(int fd)
{
    return before(&(IoStep){.kind = IO_METADATA, .fd = fd});
}

ssize_t io_read(int fd, void *buffer, size_t size, uint64_t offset)
{
    size_t done = 0;
    while (done < size) {
        ssize_t n = pread(fd, (char *)buffer + done, size - done, (off_t)(offset + done));
        if (n == 0)
            break;
        if (n < 0 && errno != EINTR)
            return last_error();
        done += n < 0 ? 0 : (size_t)n;
    }
    return (ssize_t)done;
}
