/*
 * The record of the temporary permissions that are given at this moment, from which they are taken
 * back after a crash. Grants end in the reverse of their order, so the file is a stack.
 */
#include "../internal.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define GRANTS_NAME "grants"

static char *path_of(int fd)
{
    char path[PATH_MAX];
    ssize_t n = readlink(proc_path(fd, "").text, path, sizeof(path));
    return n < 0 || n == sizeof(path) ? NULL : xasprintf("%.*s", (int)n, path);
}

/* Where the path cannot be had, or the disk is full, the grant is given all the same. */
int64_t grants_push(Disk *disk, int fd, const Inode *before, uint32_t added)
{
    AUTO(memory) char *root = path_of(disk->root_fd), *path = path_of(fd);
    AUTO(fd)
    int file = IO_CHANGE(disk->state_fd, openat(disk->state_fd, GRANTS_NAME,
                                                O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    struct stat st;
    if (!root || !path || strncmp(path, root, strlen(root)) != 0 || file < 0 ||
        fstat(file, &st) < 0)
        return -1;

    const char *below = path + strlen(root);
    AUTO(writer) Writer contents = {0}, stored = {0};
    put_string(&contents, below + (below[0] == '/'));
    put_number(&contents, before->stamp.ino);
    put_signed(&contents, before->stamp.birth_ns);
    put_number(&contents, before->attr.mode);
    put_number(&contents, added);
    put_signed(&contents, time_now_ns());
    put_stored(&stored, 1, &contents);
    if (io_write(file, stored.data, stored.size, (uint64_t)st.st_size) == 0)
        io_sync_data(file);
    return st.st_size;
}

void grants_pop(const Disk *disk, int64_t place)
{
    AUTO(fd) int file = place < 0 ? -1 : open_beneath(disk->state_fd, GRANTS_NAME, O_WRONLY);
    if (file >= 0)
        io_truncate(file, (uint64_t)place);
}

size_t grants_read(const Disk *disk, GrantRecord **records)
{
    AUTO(fd) int file = open_beneath(disk->state_fd, GRANTS_NAME, O_RDONLY);
    size_t count = 0;
    for (uint64_t offset = 0; file >= 0;) {
        AUTO(writer) Writer contents = {0};
        ssize_t n = stored_read(file, offset, &(uint32_t){1}, &contents);
        if (n < 0)
            break;
        offset += (size_t)n;
        Reader reader = {.data = contents.data, .left = contents.size};
        GrantRecord record = {.path = xstrdup(get_string(&reader))};
        record.stamp.ino = get_number(&reader);
        record.stamp.birth_ns = get_signed(&reader);
        record.mode = get_number32(&reader);
        record.added = get_number32(&reader) & S_IRWXU;
        record.time_ns = get_signed(&reader);
        ARRAY_PUSH(*records, count, record);
    }
    return count;
}
